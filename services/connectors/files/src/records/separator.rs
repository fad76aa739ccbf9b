//! Finds what separates the fields of a delimited file.

use itertools::Itertools;

use super::at_line;
use super::escapes::{self, Escapes};
use super::row::{Row, Rows};
use super::splitter::{Splitter, Syntax};
use crate::options::{Comment, Options};

/// Where several fit equally the last wins: commas are the likeliest to be part of the text.
const USUAL: [u8; 4] = [b',', b'|', b';', b'\t'];
const ROWS_TRIED: usize = 200;

/// Chooses the separator from a file's first text. `is_cut` says that more text follows.
pub(super) fn find(head: &[u8], is_cut: bool, options: &Options) -> Result<Syntax, String> {
    let announced = match head.strip_prefix(b"\"").unwrap_or(head) {
        [b's', b'e', b'p', b'=', mark, b'\r' | b'\n' | b'"', ..] if mark.is_ascii() => Some(*mark),
        _ => None,
    };
    let last_line_end = head.iter().rposition(|byte| matches!(byte, b'\n' | b'\r'));
    let head = match last_line_end {
        Some(end) if is_cut => &head[..end],
        _ => head.utf8_chunks().next().map_or(head, |chunk| chunk.valid().as_bytes()),
    };
    let syntax = |delimiter| {
        let is_announced = announced.is_some();
        let plain = Syntax { delimiter, is_spaced: false, is_announced, escapes: Escapes::Nothing };
        Syntax { escapes: escapes::find(head, plain, options), ..plain }
    };
    let split = |mark| (mark, rows(head, syntax(Some(mark)), options));
    let (mark, rows) = match options.delimiter.or(announced) {
        Some(mark) => split(mark),
        None => {
            let present = USUAL.into_iter().filter(|mark| head.contains(mark));
            let fitting = present.map(split).filter(|(_, rows)| fit(rows) > 0);
            match fitting.max_by_key(|(_, rows)| fit(rows)) {
                Some((mark, rows)) if !is_one_column(&rows, mark, options)? => (mark, rows),
                _ => return Ok(syntax(None)),
            }
        }
    };
    let syntax = Syntax { is_spaced: is_spaced(head, mark, &rows), ..syntax(Some(mark)) };
    escapes::check(head, syntax, options)?;
    Ok(syntax)
}

/// The first rows that are not blank, without remarks unless there is nothing else.
fn rows(head: &[u8], syntax: Syntax, options: &Options) -> Vec<Row> {
    let mut splitter = Splitter::new(head, syntax, options);
    let (mut rows, mut remarks) = (Vec::new(), Vec::new());
    loop {
        let mut row = Row::default();
        match splitter.next(&mut row) {
            Ok(true) if row.extent() == 0 => continue,
            Ok(true) => {}
            // A header with an open quote must be reported, and not taken for a single name.
            Err(_) if rows.is_empty() && row.width() > 0 => {
                row.end_field(false);
                return vec![row];
            }
            _ => break,
        }
        let is_remark = row.is_remark() && options.comment == Comment::Detect;
        if is_remark { &mut remarks } else { &mut rows }.push(row);
        if rows.len() == ROWS_TRIED {
            break;
        }
    }
    if rows.is_empty() { remarks } else { rows }
}

/// How many rows agree on a width of more than one field. Zero if the file is one column, some of
/// whose values contain the separator.
fn fit(rows: &[Row]) -> usize {
    let Some(first) = rows.iter().position(|row| row.width() > 1) else { return 0 };
    let wide = rows.iter().filter(|row| row.width() > 1);
    let agreeing = wide.clone().map(Row::width).counts().into_values().max().unwrap_or(0);
    let is_header = |row: &Row| row.values() == 0;
    // Below a comment, other lines that start with `#` say nothing of the width.
    let is_comment = |row: &&Row| row.width() == 1 && row.starts_with_hash();
    let comments = if rows[0].starts_with_hash() {
        rows[first..].iter().filter(is_comment).count()
    } else {
        0
    };
    let follows_title = wide.clone().count() > 1
        && wide.clone().count() * 10 >= (rows.len() - first - comments) * 8
        && wide.take(10).any(is_header);
    if first == 0 || follows_title { agreeing } else { 0 }
}

/// Whether the lines with no `mark` above the first that has one are the start of a single column,
/// and not the title of a table.
fn is_one_column(rows: &[Row], mark: u8, options: &Options) -> Result<bool, String> {
    let Some(at @ 1..) = rows.iter().position(|row| row.width() > 1) else { return Ok(false) };
    if options.header_line.is_some_and(|line| line > 0) {
        return Ok(true);
    }
    let (first, header, below) = (&rows[0], &rows[at], &rows[at + 1..]);
    let is_set_apart = header.line > first.line + at as u64;
    if mark == b'\t' || is_set_apart || first.starts_with_hash() {
        return Ok(false);
    }
    let name = first.field(0).trim();
    let words = name.split_whitespace().count();
    let is_lower_case = |text: &str| !text.contains(char::is_uppercase);
    let mut later_fields = rows[at..].iter().flat_map(|row| row.fields().skip(1));
    let is_prose = later_fields.all(|field| field.starts_with(' '));
    let is_ragged = below.iter().any(|row| row.width() != header.width());
    let is_unclear = if header.labels(below) {
        is_prose && words == 1 && is_lower_case(name) && !is_lower_case(&header.text)
    } else if is_lower_case(&header.text) && !is_lower_case(name) && !is_ragged {
        is_prose
    } else if is_prose && words <= 3 {
        return Ok(true);
    } else {
        is_prose || words == 1 || is_lower_case(name)
    };
    if !is_unclear {
        return Ok(false);
    }
    let (option, one, several) = (options.field("headerLine"), first.line, header.line);
    let why = format!(
        "this may be a title, or the name of the only column; set {option} to {one} if the file \
         has one column, or to {several} if that line names the columns"
    );
    Err(at_line(one, why))
}

/// Whether a blank follows every delimiter of the first full line.
fn is_spaced(head: &[u8], mark: u8, rows: &[Row]) -> bool {
    let widest = rows.iter().map(Row::width).max().unwrap_or(0);
    let lines = head.split(|byte| matches!(byte, b'\n' | b'\r'));
    let lines = lines.filter(|line| !line.starts_with(b"# "));
    let mut full =
        lines.filter(|line| line.iter().filter(|byte| **byte == mark).count() + 1 >= widest);
    full.next().is_some_and(|line| {
        line.split(|byte| *byte == mark).skip(1).all(|field| field.starts_with(b" "))
    })
}
