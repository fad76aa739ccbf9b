//! Finds the row that names a table's columns.

use std::collections::HashSet;

use itertools::Itertools;

use super::at_line;
use super::row::{Row, holds_values};
use crate::options::Options;

/// Whether the first of `rows` stands above the table, not in it. None of them is blank.
fn is_title(rows: &[Row]) -> bool {
    let [first, below @ ..] = rows else { return false };
    let extents = below.iter().map(Row::extent).counts();
    let Some((usual, _)) = extents.into_iter().max_by_key(|(extent, count)| (*count, *extent))
    else {
        return false;
    };
    let Some(at) = below.iter().position(|row| row.extent() >= usual) else { return false };
    let (header, body) = (&below[at], &below[at + 1..]);
    let is_evident = header.labels(body);
    if header.values() > 0 && !is_evident {
        return false;
    }
    let is_set_apart = header.line > first.line + at as u64 + 1
        && body.first().is_none_or(|next| next.line == header.line + 1);
    if first.extent() < usual {
        return is_evident || is_set_apart || first.filled() * 2 <= usual;
    }
    let is_comment = first.field(0).starts_with("# ");
    is_evident && at == 0 && (is_set_apart || is_comment || first.filled() * 2 < header.filled())
}

/// The header's position among the first rows, or `None` if the options say there is none.
pub(super) fn find(rows: &[Row], options: &Options) -> Result<Option<usize>, String> {
    let option = options.field("headerLine");
    match options.header_line {
        Some(0) => Ok(None),
        Some(line) if rows.first().is_some_and(|row| row.line == line) => Ok(Some(0)),
        Some(line) => {
            Err(at_line(line, format!("it is empty, but {option} says it is the header")))
        }
        None => {
            let at = (0..rows.len()).find(|at| !is_title(&rows[*at..])).ok_or("it is empty")?;
            let header = &rows[at];
            if header.values() == 0 || header.labels(&rows[at + 1..]) {
                return Ok(Some(at));
            }
            let line = header.line;
            let why = format!(
                "this may be the header or a row, as it holds numbers or dates; set {option} to \
                 {line} if it names the columns, or to 0 if no line does"
            );
            Err(at_line(line, why))
        }
    }
}

/// The name of a column that the header leaves blank. Such a column is dropped if it is empty too.
pub(crate) fn unnamed(at: usize) -> String {
    format!("column_{}", at + 1)
}

/// Names without stray blanks, and numbered where they repeat.
pub(super) fn names(header: &Row, width: usize) -> Vec<String> {
    let mut taken = HashSet::new();
    let name = |at| {
        let words = header.field(at).trim_start_matches('\u{feff}').split_whitespace().join(" ");
        let bare = if words.is_empty() { unnamed(at) } else { words };
        let mut tries = (2..).map(|number| format!("{bare}_{number}"));
        let mut name = bare.clone();
        while !taken.insert(name.to_lowercase()) {
            name = tries.next().unwrap_or_default();
        }
        name
    };
    (0..width).map(name).collect()
}

/// Refuses a first row that looks like a row of units, which would turn its columns into text.
pub(super) fn check_units(body: &[Row], options: &Options) -> Result<(), String> {
    let [first, below @ ..] = body else { return Ok(()) };
    if options.data_line.is_some() || below.len() < 2 || first.values() > 0 {
        return Ok(());
    }
    let words = (0..first.width()).filter(|at| first.is_word(*at));
    let (units, others): (Vec<_>, Vec<_>) = words.partition(|at| holds_values(below, *at));
    let is_bracketed = |at: &usize| first.field(*at).trim().starts_with(['(', '[']);
    let has_gap = (0..below[0].width())
        .any(|at| !first.is_filled(at) && below.iter().all(|row| row.is_filled(at)));
    let is_marked = units.len() > 1 || has_gap || units.iter().all(is_bracketed);
    if units.is_empty() || !is_marked || !others.iter().all(is_bracketed) {
        return Ok(());
    }
    let (line, next, option) = (first.line, below[0].line, options.field("dataLine"));
    let why = format!(
        "this may be a row of units, as it has words above numbers or dates; set {option} to \
         {next} if it is, or to {line} if it is data"
    );
    Err(at_line(line, why))
}
