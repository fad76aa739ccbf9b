//! Finds what separates the fields of a delimited file.

use itertools::Itertools;

use super::delimited::{Splitter, Syntax};
use super::grid::{Row, Rows};
use crate::files::options::Options;

/// Where several fit equally the last wins: commas are the likeliest to be part of the text.
const USUAL: [u8; 4] = [b',', b'|', b';', b'\t'];
const ROWS_TRIED: usize = 200;

/// Chooses by a file's first text, which `is_cut` if more follows.
pub(super) fn find(head: &[u8], is_cut: bool, options: &Options) -> Syntax {
    let announced = match head.strip_prefix(b"\"").unwrap_or(head) {
        [b's', b'e', b'p', b'=', mark, b'\r' | b'\n' | b'"', ..] if mark.is_ascii() => Some(*mark),
        _ => None,
    };
    let last_line_end = head.iter().rposition(|byte| matches!(byte, b'\n' | b'\r'));
    let head = match last_line_end {
        Some(end) if is_cut => &head[..end],
        _ => head.utf8_chunks().next().map_or(head, |chunk| chunk.valid().as_bytes()),
    };
    let syntax =
        |delimiter| Syntax { delimiter, is_spaced: false, is_announced: announced.is_some() };
    let split = |mark| (mark, rows(head, syntax(Some(mark)), options));
    let best = match options.delimiter.or(announced) {
        Some(mark) => Some(split(mark)),
        None => {
            let present = USUAL.into_iter().filter(|mark| head.contains(mark));
            let fitting = present.map(split).filter(|(_, rows)| fit(rows) > 0);
            fitting.max_by_key(|(_, rows)| fit(rows))
        }
    };
    let Some((mark, rows)) = best else { return syntax(None) };
    Syntax { is_spaced: is_spaced(head, mark, &rows), ..syntax(Some(mark)) }
}

fn rows(head: &[u8], syntax: Syntax, options: &Options) -> Vec<Row> {
    let mut splitter = Splitter::new(head, syntax, options);
    let next = || {
        let mut row = Row::default();
        splitter.next(&mut row).ok()?.then_some(row)
    };
    std::iter::from_fn(next).filter(|row| row.extent() > 0).take(ROWS_TRIED).collect()
}

/// How many rows agree on a width of more than one field. Zero if the file is one column, some of
/// whose values hold the mark.
fn fit(rows: &[Row]) -> usize {
    let Some(first) = rows.iter().position(|row| row.width() > 1) else { return 0 };
    let wide = rows.iter().filter(|row| row.width() > 1);
    let agreeing = wide.clone().map(Row::width).counts().into_values().max().unwrap_or(0);
    let is_header = |row: &Row| row.values() == 0;
    let follows_title = wide.clone().count() > 1
        && wide.clone().count() * 10 >= (rows.len() - first) * 8
        && wide.take(10).any(is_header);
    if first == 0 || follows_title { agreeing } else { 0 }
}

/// Whether a blank follows every delimiter of the first full line.
fn is_spaced(head: &[u8], mark: u8, rows: &[Row]) -> bool {
    let widest = rows.iter().map(Row::width).max().unwrap_or(0);
    let lines = head.split(|byte| matches!(byte, b'\n' | b'\r'));
    let mut full =
        lines.filter(|line| line.iter().filter(|byte| **byte == mark).count() + 1 >= widest);
    full.next().is_some_and(|line| {
        line.split(|byte| *byte == mark).skip(1).all(|field| field.starts_with(b" "))
    })
}
