//! Opens JSON one level at a time, keeping each number's own digits.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Cell;

type Members<'a> = Vec<(Cow<'a, str>, &'a RawValue)>;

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
        let mut members = Vec::new();
        while let Some((Str(key), value)) = map.next_entry()? {
            members.push((key, value));
        }
        Ok(members)
    }
}

/// An object's keys and values, in the order written.
pub(in crate::files) fn members(object: &[u8]) -> serde_json::Result<Members<'_>> {
    serde_json::Deserializer::from_slice(object).deserialize_map(InOrder)
}

pub(super) fn items(array: &str) -> serde_json::Result<Vec<&RawValue>> {
    serde_json::from_str(array)
}

pub(in crate::files) fn with_cell(
    value: &RawValue,
    take: impl FnOnce(Cell<'_>) -> Result<(), String>,
) -> Result<(), String> {
    let text = value.get();
    match text.as_bytes().first() {
        Some(b'"') => {
            let Str(text) = serde_json::from_str(text)
                .map_err(|_| "a string has an escape that is no character".to_owned())?;
            take(Cell::Text(&text))
        }
        Some(b'{' | b'[') => take(Cell::Nested(text)),
        Some(b't' | b'f') => take(Cell::Written(text)),
        Some(b'n') => take(Cell::Null),
        _ => take(Cell::Number(text)),
    }
}
