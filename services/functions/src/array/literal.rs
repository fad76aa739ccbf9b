//! Arrays as text: `{1,NULL,"a b"}`.

use std::iter::Peekable;
use std::str::Chars;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ListArray, StringArray, StringBuilder};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, not_impl_err};
use itertools::Itertools;

use super::{element_type, from_lengths, positions};

pub(crate) fn parse(texts: &StringArray) -> Result<ListArray> {
    parse_with(texts, elements)
}

/// Parses the outermost dimension of each array literal, giving a list of its inner literals.
pub(crate) fn parse_outermost(texts: &StringArray) -> Result<ListArray> {
    parse_with(texts, |text| inner_literals(text).ok_or_else(|| malformed(text)))
}

fn malformed(text: &str) -> DataFusionError {
    exec_datafusion_err!("malformed array literal: \"{text:.100}\"")
}

fn inner_literals(text: &str) -> Option<Vec<Option<String>>> {
    let inside = text.trim_matches(is_space).strip_prefix('{')?.strip_suffix('}')?;
    let (mut literals, mut start, mut depth, mut is_quoted) = (Vec::new(), 0, 0_usize, false);
    let mut letters = inside.char_indices();
    while let Some((at, letter)) = letters.next() {
        match letter {
            '\\' => _ = letters.next(),
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            '{' => depth += 1,
            '}' => depth = depth.checked_sub(1)?,
            ',' if depth == 0 => {
                literals.push(Some(inside[start..at].to_owned()));
                start = at + 1;
            }
            _ => {}
        }
    }
    if !inside.chars().all(is_space) {
        literals.push(Some(inside[start..].to_owned()));
    }
    Some(literals)
}

fn parse_with(
    texts: &StringArray,
    elements: fn(&str) -> Result<Vec<Option<String>>>,
) -> Result<ListArray> {
    let (mut all, mut lengths) = (StringBuilder::new(), Vec::new());
    for text in texts {
        let elements = text.map(elements).transpose()?;
        lengths.push(elements.as_ref().map(Vec::len));
        all.extend(elements.into_iter().flatten());
    }
    from_lengths(Arc::new(all.finish()), &lengths)
}

pub(crate) fn print(lists: &ListArray) -> Result<StringArray> {
    let texts = crate::print::print_parts(lists.values())?;
    let is_nested = element_type(&lists.value_type()).is_some();
    let element = |at| match texts.value(at) {
        _ if texts.is_null(at) => "NULL".to_owned(),
        text if is_nested || !needs_quotes(text) => text.to_owned(),
        text => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
    };
    let list = |row| format!("{{{}}}", positions(lists, row).map(&element).join(","));
    Ok((0..lists.len()).map(|row| lists.is_valid(row).then(|| list(row))).collect())
}

fn is_space(letter: char) -> bool {
    letter.is_ascii_whitespace() || letter == '\x0b'
}

fn needs_quotes(text: &str) -> bool {
    text.is_empty()
        || text.eq_ignore_ascii_case("null")
        || text.contains(|it| is_space(it) || "{},\"\\".contains(it))
}

fn elements(text: &str) -> Result<Vec<Option<String>>> {
    let malformed = || malformed(text);
    let trimmed = text.trim_matches(is_space);
    let inside = trimmed.strip_prefix('{').and_then(|it| it.strip_suffix('}'));
    let inside = inside.map(|it| it.trim_start_matches(is_space));
    if inside.map_or(trimmed.starts_with('[') && trimmed.contains('='), |it| it.starts_with('{')) {
        return not_impl_err!(
            "an array with bounds, or with several dimensions unless it is a constant"
        );
    }
    let mut letters = inside.ok_or_else(malformed)?.chars().peekable();
    let mut elements = Vec::new();
    while letters.peek().is_some() {
        if !elements.is_empty() && letters.next() != Some(',') {
            return Err(malformed());
        }
        elements.push(element(&mut letters).ok_or_else(malformed)?);
    }
    Ok(elements)
}

/// Reads up to a comma. The outer `None` is for bad syntax, and the inner one for NULL.
fn element(letters: &mut Peekable<Chars>) -> Option<Option<String>> {
    let skip_spaces = |it: &mut Peekable<Chars>| while it.next_if(|&it| is_space(it)).is_some() {};
    let mut text = String::new();
    skip_spaces(letters);
    if letters.next_if_eq(&'"').is_some() {
        while let Some(letter) = letters.next_if(|&it| it != '"') {
            text.push(if letter == '\\' { letters.next()? } else { letter });
        }
        letters.next()?;
        skip_spaces(letters);
        return Some(Some(text));
    }
    // Spaces at the end are dropped, unless they are escaped.
    let (mut length, mut has_escapes) = (0, false);
    while let Some(letter) = letters.next_if(|it| !",{}\"".contains(*it)) {
        has_escapes |= letter == '\\';
        text.push(if letter == '\\' { letters.next()? } else { letter });
        if !is_space(letter) {
            length = text.len();
        }
    }
    text.truncate(length);
    (length > 0).then(|| (has_escapes || !text.eq_ignore_ascii_case("null")).then_some(text))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::texts;

    #[test]
    fn whatever_is_read_prints_as_text_that_reads_the_same() {
        let pieces = ["a", "é", "null", ",", ",", " ", "\"", "\\", "{", "}"];
        let read = texts(&pieces).filter_map(|it| parse(&vec![format!("{{{it}}}")].into()).ok());
        let read = read.inspect(|it| assert_eq!(&parse(&print(it).unwrap()).unwrap(), it));
        assert!(read.count() > 300);
    }

    #[test]
    fn the_inner_literals_make_up_the_outer_one() {
        let mut accepted = 0;
        for inside in texts(&["a", "é", ",", "\"", "\\", "{", "}"]) {
            if let Some(parts) = inner_literals(&format!("{{{inside}}}")) {
                assert_eq!(parts.into_iter().flatten().join(","), inside);
                accepted += 1;
            }
        }
        assert!(accepted > 0);
    }
}
