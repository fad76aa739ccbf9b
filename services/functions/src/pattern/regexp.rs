//! The kernels of the `regexp_*` functions. Each takes the text first and the pattern second.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array, StringArray};
use datafusion::common::{Result, exec_err};
use itertools::Itertools;

use super::matcher::{Match, Matcher, Matchers, Need};
use super::sql::similar;
use crate::array::from_lengths;
use crate::call::Call;
use crate::limits::expect;
use crate::rows::{Argument, Output, text_array};

struct Patterns {
    patterns: Argument<StringArray>,
    flags: Argument<StringArray>,
    matchers: Matchers,
}

impl Patterns {
    fn new(call: &Call, flags_position: usize, need: Need) -> Result<Self> {
        let (patterns, flags) = (call.texts(1)?, call.texts(flags_position)?);
        Ok(Self { patterns, flags, matchers: Matchers::new(need) })
    }

    fn is_global(&self, row: usize) -> bool {
        self.flags.at(row).contains('g')
    }

    fn at(&mut self, row: usize) -> Result<&mut Matcher> {
        if self.is_global(row) {
            return exec_err!("only regexp_replace and regexp_matches take the flag g");
        }
        self.allowing_global(row)
    }

    fn allowing_global(&mut self, row: usize) -> Result<&mut Matcher> {
        self.matchers.get(self.patterns.at(row), self.flags.at(row))
    }
}

fn at_least(min: i64, value: i64, name: &str) -> Result<usize> {
    if value < min {
        return exec_err!("the parameter {name} must be at least {min}, and is {value}");
    }
    Ok(value as usize)
}

/// The matches from the character at `start` on, which is counted from 1.
fn matches_from(
    matcher: &mut Matcher,
    text: &str,
    start: i64,
) -> Result<impl Iterator<Item = Result<Match>>> {
    let mut boundaries = text.char_indices().map(|(at, _)| at).chain([text.len()]);
    let start = boundaries.nth(at_least(1, start, "start")? - 1);
    Ok(start.map(move |start| matcher.matches(text, start)).into_iter().flatten())
}

/// One group of the match with this number, which is counted from 1.
fn nth_group(
    matches: impl Iterator<Item = Result<Match>>,
    number: i64,
    group: i64,
) -> Result<Option<Range<usize>>> {
    let (number, group) = (at_least(1, number, "n")?, at_least(0, group, "subexpr")?);
    let found = matches.process_results(|mut it| it.nth(number - 1))?;
    // Without groups, the whole match serves as the first.
    Ok(found.and_then(|it| it.group(if group == 1 && it.groups.is_empty() { 0 } else { group })))
}

pub(crate) fn like(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 2, Need::WhetherItMatches)?);
    call.map_rows::<BooleanArray, _>(|row| patterns.at(row)?.is_match(texts.at(row)).map(Some))
}

pub(super) fn count(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 3, Need::WhatItMatches)?);
    let starts = call.integers_or(2, 1)?;
    call.map_rows::<Int64Array, _>(|row| {
        let matches = matches_from(patterns.at(row)?, texts.at(row), starts.at(row))?;
        matches.process_results(|it| Some(it.count() as i64))
    })
}

pub(super) fn instr(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 5, Need::WhatItMatches)?);
    let (starts, numbers) = (call.integers_or(2, 1)?, call.integers_or(3, 1)?);
    let (ends, groups) = (call.integers_or(4, 0)?, call.integers_or(6, 0)?);
    call.map_rows::<Int64Array, _>(|row| {
        let text = texts.at(row);
        let matches = matches_from(patterns.at(row)?, text, starts.at(row))?;
        let found = nth_group(matches, numbers.at(row), groups.at(row))?;
        let byte = match ends.at(row) {
            0 => found.map(|it| it.start),
            1 => found.map(|it| it.end),
            other => return exec_err!("the parameter endoption must be 0 or 1, and is {other}"),
        };
        Ok(Some(byte.map_or(0, |byte| text[..byte].chars().count() as i64 + 1)))
    })
}

pub(super) fn substr(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 4, Need::WhatItMatches)?);
    let (starts, numbers) = (call.integers_or(2, 1)?, call.integers_or(3, 1)?);
    let groups = call.integers_or(5, 0)?;
    text_array(call.complete_rows()?.map(|row| {
        let Some(row) = row else { return Ok(None) };
        let matches = matches_from(patterns.at(row)?, texts.at(row), starts.at(row))?;
        Ok(nth_group(matches, numbers.at(row), groups.at(row))?.map(|it| &texts.at(row)[it]))
    }))
}

/// `substring(text FROM regexp)`, or `substring(text FROM similar FOR escape)`.
pub(super) fn substring(call: &Call) -> Result<ArrayRef> {
    let (texts, patterns, escapes) = (call.texts(0)?, call.texts(1)?, call.texts(2)?);
    let mut matchers = Matchers::new(Need::WhatItMatches);
    text_array(call.complete_rows()?.map(|row| {
        let Some(row) = row else { return Ok(None) };
        let matcher = match call.arguments.len() {
            2 => matchers.get(patterns.at(row), "")?,
            _ => matchers.get(&similar(patterns.at(row), escapes.at(row))?, "")?,
        };
        Ok(nth_group(matcher.matches(texts.at(row), 0), 1, 1)?.map(|it| &texts.at(row)[it]))
    }))
}

/// An array for each row, of parts of its text.
fn arrays(
    call: &Call,
    mut parts: impl FnMut(&mut Matcher, &str) -> Result<Option<Vec<Option<Range<usize>>>>>,
) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 2, Need::WhatItMatches)?);
    let (texts, mut lengths) = (&texts, Vec::new());
    let rows = call.complete_rows()?.map(|row| {
        let found = row.map(|row| parts(patterns.at(row)?, texts.at(row))).transpose()?.flatten();
        lengths.push(found.as_ref().map(Vec::len));
        Ok(found.into_iter().flatten().map(move |part| Some(&texts.at(row?)[part?])))
    });
    let elements = text_array(rows.flatten_ok())?;
    Ok(Arc::new(from_lengths(elements, &lengths)?))
}

pub(super) fn groups(call: &Call) -> Result<ArrayRef> {
    arrays(call, |matcher, text| Ok(matcher.find(text, 0)?.map(groups_of)))
}

/// The rows of `regexp_matches`: the groups of the first match, or with the flag `g` of each.
pub(super) fn all_groups(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 2, Need::WhatItMatches)?);
    let (mut parts, mut sizes, mut counts) = (Vec::new(), Vec::new(), Vec::new());
    for row in call.complete_rows()? {
        let before = sizes.len();
        if let Some(row) = row {
            let count = if patterns.is_global(row) { usize::MAX } else { 1 };
            for found in patterns.allowing_global(row)?.matches(texts.at(row), 0).take(count) {
                let groups = groups_of(found?);
                sizes.push(Some(groups.len()));
                parts.extend(groups.into_iter().map(|it| it.map(|it| &texts.at(row)[it])));
                expect(size_of_val(&*parts) + size_of_val(&*sizes))?;
            }
        }
        counts.push(Some(sizes.len() - before));
    }
    let matches = from_lengths(text_array(parts.into_iter().map(Ok))?, &sizes)?;
    Ok(Arc::new(from_lengths(Arc::new(matches), &counts)?))
}

fn groups_of(found: Match) -> Vec<Option<Range<usize>>> {
    if found.groups.is_empty() { vec![Some(found.whole)] } else { found.groups }
}

pub(super) fn split(call: &Call) -> Result<ArrayRef> {
    arrays(call, |matcher, text| {
        let (mut parts, mut start) = (Vec::new(), 0);
        for found in matcher.matches(text, 0) {
            let delimiter = found?.whole;
            // An empty match splits nothing at either end, or right after another match.
            if delimiter.start < text.len() && delimiter.end > start {
                parts.push(Some(start..delimiter.start));
                start = delimiter.end;
            }
        }
        parts.push(Some(start..text.len()));
        Ok(Some(parts))
    })
}

pub(super) fn replace(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 3, Need::WhatItMatches)?);
    let replacements = call.texts(2)?;
    call.write_rows(|row, output| {
        let count = if patterns.is_global(row) { usize::MAX } else { 1 };
        let matches = patterns.allowing_global(row)?.matches(texts.at(row), 0).take(count);
        matches.process_results(|it| substitute(texts.at(row), it, replacements.at(row), output))?
    })
}

/// Replaces the match with the given number, or every match if that is 0.
pub(super) fn replace_nth(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.texts(0)?, Patterns::new(call, 5, Need::WhatItMatches)?);
    let (replacements, starts, numbers) =
        (call.texts(2)?, call.integers(3)?, call.integers_or(4, 1)?);
    call.write_rows(|row, output| {
        let (skipped, count) = match at_least(0, numbers.at(row), "n")? {
            0 => (0, usize::MAX),
            number => (number - 1, 1),
        };
        let matches = matches_from(patterns.allowing_global(row)?, texts.at(row), starts.at(row))?;
        matches.process_results(|it| {
            substitute(texts.at(row), it.skip(skipped).take(count), replacements.at(row), output)
        })?
    })
}

/// In the replacement, `\1` to `\9` are groups, `\&` is the match and `\\` is a backslash.
fn substitute(
    text: &str,
    matches: impl Iterator<Item = Match>,
    replacement: &str,
    output: &mut Output,
) -> Result<()> {
    let mut copied = 0;
    for found in matches {
        output.push(&text[copied..found.whole.start])?;
        copied = found.whole.end;
        let group = |number: u8| found.group(number.into()).map_or("", |it| &text[it]);
        let mut rest = replacement;
        while let Some((plain, after)) = rest.split_once('\\') {
            let (inserted, length) = match after.bytes().next() {
                Some(digit @ b'1'..=b'9') => (group(digit - b'0'), 1),
                Some(b'&') => (group(0), 1),
                next => ("\\", usize::from(next == Some(b'\\'))),
            };
            output.push(plain)?;
            output.push(inserted)?;
            rest = &after[length..];
        }
        output.push(rest)?;
    }
    output.push(&text[copied..])
}
