//! Backslash escapes, as MySQL, PostgreSQL, Spark and PHP write them.

use itertools::Itertools;

use super::at_line;
use super::row::{Row, Rows};
use super::splitter::{Splitter, Syntax};
use crate::options::Options;

/// What a backslash escapes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Escapes {
    Nothing,
    /// Only quotes and separators, in a file that also has text such as `C:\data`.
    Marks,
    All,
}

impl Syntax {
    /// What a backslash and `next` stand for. `None` if they stand for themselves.
    pub(super) fn unescape(self, next: u8, quote: Option<u8>) -> Option<char> {
        match (self.escapes, next) {
            (Escapes::Nothing, _) => None,
            _ if [self.delimiter, quote].contains(&Some(next)) => Some(next.into()),
            (Escapes::Marks, _) => None,
            (_, b'\\' | b'\'' | b'"') => Some(next.into()),
            (_, b'n') => Some('\n'),
            (_, b'r') => Some('\r'),
            (_, b't') => Some('\t'),
            (_, b'b') => Some('\u{8}'),
            (_, b'f') => Some('\u{c}'),
            (_, b'v') => Some('\u{b}'),
            _ => None,
        }
    }
}

/// Chooses escapes only if a file's first text splits better with them than without.
pub(super) fn find(head: &[u8], syntax: Syntax, options: &Options) -> Escapes {
    match options.backslash_escapes {
        Some(true) => return Escapes::All,
        None if head.contains(&b'\\') => {}
        _ => return Escapes::Nothing,
    }
    let escapes =
        if are_all_escapes(head, syntax, options) { Escapes::All } else { Escapes::Marks };
    let with = flaws(head, Syntax { escapes, ..syntax }, options);
    let without = flaws(head, Syntax { escapes: Escapes::Nothing, ..syntax }, options);
    // Only a database's dump has `\N` between tabs.
    let is_dump = escapes == Escapes::All
        && syntax.delimiter == Some(b'\t')
        && head.split(|byte| b"\t\r\n".contains(byte)).contains(&&b"\\N"[..]);
    if with < without || with == without && is_dump { escapes } else { Escapes::Nothing }
}

/// Refuses a tab-separated file whose backslashes could all be escapes, though nothing proves that
/// they are.
pub(super) fn check(head: &[u8], syntax: Syntax, options: &Options) -> Result<(), String> {
    if options.backslash_escapes.is_some()
        || syntax.escapes != Escapes::Nothing
        || syntax.delimiter != Some(b'\t')
        || !head.contains(&b'\\')
        || !are_all_escapes(head, syntax, options)
    {
        return Ok(());
    }
    // Paths and JSON have backslashes of their own.
    let is_plain = |field: &str| {
        field.starts_with("\\\\")
            || field.contains('"')
            || field.contains(":\\") && !field.contains(":\\\\")
    };
    let (mut splitter, mut row) = (Splitter::new(head, syntax, options), Row::default());
    let mut first_line = None;
    while splitter.next(&mut row) == Ok(true) {
        for field in row.fields().filter(|field| field.contains('\\')) {
            if is_plain(field) {
                return Ok(());
            }
            if ["\\t", "\\n", "\\\\"].iter().any(|escape| field.contains(escape)) {
                first_line.get_or_insert(row.line);
            }
        }
    }
    let Some(line) = first_line else { return Ok(()) };
    let option = options.field("backslashEscapes");
    let why = format!(
        "a backslash may start an escape such as \\n; set {option} to true if it does, or to false \
         if it is text"
    );
    Err(at_line(line, why))
}

fn are_all_escapes(head: &[u8], syntax: Syntax, options: &Options) -> bool {
    let all = Syntax { escapes: Escapes::All, ..syntax };
    let is_known = |next| b"N\r\n".contains(&next) || all.unescape(next, options.quote).is_some();
    let mut bytes = head.iter().copied();
    while bytes.any(|byte| byte == b'\\') {
        if !bytes.next().is_none_or(is_known) {
            return false;
        }
    }
    true
}

/// Whether the text fails to split, and how many of its quotes and rows are out of place.
fn flaws(head: &[u8], syntax: Syntax, options: &Options) -> (bool, usize) {
    let (mut splitter, mut row) = (Splitter::new(head, syntax, options), Row::default());
    let (mut widths, mut leftovers) = (Vec::new(), 0);
    let escaped_quote = options.quote.map(|quote| format!("\\{}", char::from(quote)));
    let has_failed = loop {
        match splitter.next(&mut row) {
            Ok(true) if row.extent() > 0 => widths.push(row.width()),
            Ok(true) => {}
            outcome => break outcome.is_err(),
        }
        if let (Escapes::Nothing, Some(escaped_quote)) = (syntax.escapes, &escaped_quote) {
            leftovers += row.fields().filter(|field| field.contains(escaped_quote)).count();
        }
    };
    let agreeing = widths.iter().counts().into_values().max().unwrap_or(0);
    (has_failed, widths.len() - agreeing + leftovers + splitter.bare_quotes)
}
