//! Ranges as text: `[1,5)`, `("2024-01-01 00:00:00",)` or `empty`.

use std::borrow::Cow;

use datafusion::common::Result;

use super::point::Subtype;
use super::value::{Bound, Range};
use crate::time::Clock;
use crate::types::invalid;

pub(super) fn read(of: Subtype, text: &str) -> Result<Range> {
    read_by(&Clock::UTC, of, text)
}

pub(super) fn print(of: Subtype, range: &Range) -> Result<String> {
    print_by(&Clock::UTC, of, range)
}

pub(super) fn read_by(clock: &Clock, of: Subtype, text: &str) -> Result<Range> {
    let trimmed = text.trim_ascii();
    if trimmed.eq_ignore_ascii_case("empty") {
        return Ok(Range::EMPTY);
    }
    let bounds = || {
        let (lower, rest) = bound(trimmed.strip_prefix(['[', '('])?)?;
        let (upper, rest) = bound(rest.strip_prefix(',')?)?;
        matches!(rest, "]" | ")").then_some((lower, upper))
    };
    let (lower, upper) = bounds().ok_or_else(|| invalid(of.range_name(), text))?;
    let point = |text: Option<Cow<str>>| text.map(|it| of.read(&it, clock)).transpose();
    let lower = Bound::lower(point(lower)?, trimmed.starts_with('['));
    Range::new(of, lower, Bound::upper(point(upper)?, trimmed.ends_with(']')))
}

/// A bound's text, unless it is left out, and what follows. No value of ours holds a comma, a
/// bracket, a quote or a backslash, so quotes and escapes protect nothing and are only dropped.
fn bound(text: &str) -> Option<(Option<Cow<'_, str>>, &str)> {
    let (written, rest) = text.split_at(text.find([',', ']', ')'])?);
    let unquoted = written.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(written);
    if !unquoted.contains(['"', '\\']) {
        return Some(((!written.is_empty()).then_some(unquoted.into()), rest));
    }
    let (mut value, mut is_quoted, mut letters) =
        (String::new(), false, written.chars().peekable());
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => value.push(letters.next()?),
            '"' if is_quoted && letters.peek() == Some(&'"') => return None,
            '"' => is_quoted = !is_quoted,
            other => value.push(other),
        }
    }
    (!is_quoted).then_some((Some(value.into()), rest))
}

pub(super) fn print_by(clock: &Clock, of: Subtype, range: &Range) -> Result<String> {
    let Some((lower, upper)) = &range.0 else { return Ok("empty".to_owned()) };
    let print = |bound: &Bound| -> Result<String> {
        let text = bound.point().map(|it| of.print(it, clock)).transpose()?.unwrap_or_default();
        Ok(if text.contains(' ') { format!("\"{text}\"") } else { text })
    };
    let open = if lower.is_inclusive() { '[' } else { '(' };
    let close = if upper.is_inclusive() { ']' } else { ')' };
    Ok(format!("{open}{},{}{close}", print(lower)?, print(upper)?))
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;
    use crate::samples::texts;

    #[test]
    fn whatever_is_read_prints_as_text_that_reads_the_same_and_has_a_key_in_order() {
        let pieces = [
            "1",
            "0",
            "-",
            ".",
            "e9",
            ",",
            ",",
            ",",
            "\"",
            "\\",
            " ",
            "infinity",
            "2024-02-29",
            " BC",
            "é",
        ];
        for of in Subtype::ALL {
            let literals = texts(&pieces).flat_map(|it| [format!("[{it})"), format!("({it}]")]);
            let ranges = literals.filter_map(|it| read(of, &it).ok()).sorted().collect_vec();
            assert!(ranges.len() > 100);
            let key = |range: &Range| {
                let mut key = Vec::new();
                range.write_key(&mut key);
                key
            };
            for (a, b) in ranges.iter().tuple_windows() {
                assert_eq!(&read(of, &print(of, a).unwrap()).unwrap(), a);
                assert_eq!(key(a).cmp(&key(b)), a.cmp(b));
            }
        }
    }
}
