//! Opens JSON one level at a time, keeping each number's own digits.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Cell;

type Members<'a> = Vec<(Cow<'a, str>, &'a str)>;

/// Unlike a bare `Cow`, it borrows a string that has no escapes.
#[derive(Deserialize)]
struct Str<'a>(#[serde(borrow)] Cow<'a, str>);

struct InOrder;

impl<'a> Visitor<'a> for InOrder {
    type Value = Members<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Members<'a>, A::Error> {
        let mut members = Vec::with_capacity(16);
        while let Some((Str(key), value)) = map.next_entry::<_, &RawValue>()? {
            members.push((key, value.get()));
        }
        Ok(members)
    }
}

/// An object's keys and the text of their values, in the order written.
pub(crate) fn members(object: &[u8]) -> serde_json::Result<Members<'_>> {
    fn strict(object: &[u8]) -> serde_json::Result<Members<'_>> {
        serde_json::Deserializer::from_slice(object).deserialize_map(InOrder)
    }
    strict(object).or_else(|error| {
        let Ok(object) = str::from_utf8(object) else { return Err(error) };
        let masked = mask(object);
        let members = strict(masked.as_bytes())?
            .into_iter()
            .map(|(key, value)| (Cow::Owned(key.into_owned()), unmask(value, &masked, object)));
        Ok(members.collect())
    })
}

pub(super) fn items(array: &str) -> serde_json::Result<Vec<&str>> {
    fn strict(array: &str) -> serde_json::Result<Vec<&str>> {
        Ok(serde_json::from_str::<Vec<&RawValue>>(array)?.into_iter().map(RawValue::get).collect())
    }
    strict(array).or_else(|_| {
        let masked = mask(array);
        Ok(strict(&masked)?.into_iter().map(|item| unmask(item, &masked, array)).collect())
    })
}

/// Python writes `NaN` and `Infinity`, which JSON lacks. This puts a number of the same length in
/// the place of each, so that `serde_json` can find where the values start and end.
fn mask(json: &str) -> String {
    const MASKS: [(&str, &str); 4] =
        [("NaN", "0.0"), ("Infinity", "0.000000"), ("nan", "0.0"), ("inf", "0.0")];
    let mut masked = json.to_owned();
    let (mut in_string, mut is_escaped) = (false, false);
    for (at, byte) in json.bytes().enumerate() {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = in_string,
            b'"' => in_string = !in_string,
            b'N' | b'I' | b'n' | b'i' if !in_string => {
                let is_whole = |word: &str| {
                    let is_digit = |character: char| character.is_ascii_digit();
                    json[at..].strip_prefix(word).is_some_and(|rest| !rest.starts_with(is_digit))
                        && !json[..at].ends_with(is_digit)
                };
                if let Some((word, number)) = MASKS.into_iter().find(|(word, _)| is_whole(word)) {
                    masked.replace_range(at..at + word.len(), number);
                }
            }
            _ => {}
        }
    }
    masked
}

/// The text of `json` in the place that `part` has in `masked`.
fn unmask<'a>(part: &str, masked: &str, json: &'a str) -> &'a str {
    let start = part.as_ptr().addr() - masked.as_ptr().addr();
    &json[start..start + part.len()]
}

/// A value as a cell, with the escapes of a string left as they are.
pub(crate) fn raw_cell(value: &str) -> Cell<'_> {
    match value.as_bytes() {
        [b'"', .., b'"'] => Cell::Text(&value[1..value.len() - 1]),
        [b'{' | b'[', ..] => Cell::Nested(value),
        [b't' | b'f', ..] => Cell::Written(value),
        b"null" => Cell::Null,
        _ => Cell::Number(value),
    }
}

pub(crate) fn with_cell(
    value: &str,
    take: impl FnOnce(Cell<'_>) -> Result<(), String>,
) -> Result<(), String> {
    match raw_cell(value) {
        Cell::Text(text) if text.contains('\\') => {
            let Str(text) = serde_json::from_str(value)
                .map_err(|_| "a string has an escape that is no character".to_owned())?;
            take(Cell::Text(&text))
        }
        cell => take(cell),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_that_json_lacks_keep_their_text() {
        let object = r#"{"é\"NaN": NaN, "b": [-Infinity, "NaN"], "c": null}"#;
        let members = members(object.as_bytes()).unwrap();
        let members: Vec<_> = members.iter().map(|(key, value)| (key.as_ref(), *value)).collect();
        assert_eq!(members, [("é\"NaN", "NaN"), ("b", r#"[-Infinity, "NaN"]"#), ("c", "null")]);
        assert_eq!(items(members[1].1).unwrap(), ["-Infinity", "\"NaN\""]);
        assert!(items("[1NaN]").is_err() && items("[NaN1]").is_err());
    }
}
