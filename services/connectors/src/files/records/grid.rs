//! What CSV and worksheets share: a header somewhere near the top, and rows beneath it.

use std::collections::HashSet;
use std::ops::ControlFlow;

use itertools::Itertools;

use super::{Sink, at_line};
use crate::files::options::Options;
use crate::files::values::{Cell, is_value};

/// How many rows the header is looked for in.
const HEAD_ROWS: usize = 100;
const HEAD_BYTES: usize = 8 << 20;

#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    pub line: u64,
    /// The fields, end to end.
    pub text: String,
    /// Where each ends, and whether it was stored as a number.
    ends: Vec<(usize, bool)>,
}

pub(super) trait Rows {
    /// Whether a row's last fields are left out when they are empty.
    const IS_SPARSE: bool = false;

    /// Overwrites `row` with the next one. False if there is none.
    fn next(&mut self, row: &mut Row) -> Result<bool, String>;
}

impl Row {
    pub(super) fn start(&mut self, line: u64) {
        self.line = line;
        self.text.clear();
        self.ends.clear();
    }

    pub(super) fn end_field(&mut self, is_number: bool) {
        self.ends.push((self.text.len(), is_number));
    }

    pub(super) fn width(&self) -> usize {
        self.ends.len()
    }

    /// Empty beyond the row's end.
    fn field(&self, at: usize) -> &str {
        let Some((end, _)) = self.ends.get(at) else { return "" };
        &self.text[at.checked_sub(1).map_or(0, |before| self.ends[before].0)..*end]
    }

    fn cell(&self, at: usize) -> Cell<'_> {
        match self.field(at) {
            "" => Cell::Null,
            text if self.ends[at].1 => Cell::Number(text),
            text => Cell::Written(text),
        }
    }

    fn is_filled(&self, at: usize) -> bool {
        !self.field(at).trim().is_empty()
    }

    /// The width without the blank fields at its end.
    pub(super) fn extent(&self) -> usize {
        (0..self.width()).rfind(|at| self.is_filled(*at)).map_or(0, |last| last + 1)
    }

    fn filled(&self) -> usize {
        (0..self.width()).filter(|at| self.is_filled(*at)).count()
    }

    /// How many fields are numbers or dates. A year does not count: columns are named after those.
    pub(super) fn values(&self) -> usize {
        let is_year = |text: &str| text.parse().is_ok_and(|year: u16| (1900..2200).contains(&year));
        let fields = (0..self.width()).map(|at| self.field(at).trim());
        fields.filter(|text| is_value(text) && !is_year(text)).count()
    }

    /// Whether some field is a name, with a number or a date beneath it in every row that has one.
    fn labels(&self, below: &[Row]) -> bool {
        (0..self.width()).filter(|at| self.is_filled(*at) && !is_value(self.field(*at))).any(|at| {
            let mut fields = below.iter().filter(|row| row.is_filled(at)).peekable();
            fields.peek().is_some() && fields.all(|row| is_value(row.field(at)))
        })
    }
}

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
fn find_header(rows: &[Row], options: &Options) -> Result<Option<usize>, String> {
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
pub(in crate::files) fn unnamed(at: usize) -> String {
    format!("column_{}", at + 1)
}

/// Names without stray blanks, and numbered where they repeat.
fn names(header: &Row, width: usize) -> Vec<String> {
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

pub(super) fn read<R: Rows>(
    rows: &mut R,
    options: &Options,
    sink: &mut impl Sink,
) -> Result<ControlFlow<()>, String> {
    let (mut head, mut row, mut bytes) = (Vec::new(), Row::default(), 0);
    while head.len() < HEAD_ROWS && bytes < HEAD_BYTES && rows.next(&mut row)? {
        if row.extent() > 0 && row.line >= options.header_line.unwrap_or(0) {
            bytes += row.text.len();
            head.push(row.clone());
        }
    }
    let at = find_header(&head, options)?;
    let body = head.split_off(at.map_or(0, |at| at + 1));
    let header = head.pop().unwrap_or_default();
    let widest = body.iter().map(Row::width).max().unwrap_or(0);
    let (needed, width) = match at {
        _ if R::IS_SPARSE => (0, header.width().max(widest)),
        Some(_) => (header.extent(), header.width()),
        None => body.first().map_or((0, 0), |first| (first.extent(), first.width())),
    };
    let names = names(&header, width);
    let wanted =
        names.iter().enumerate().filter_map(|(at, name)| Some((at, sink.column(name, true)?)));
    let wanted = wanted.collect_vec();

    let mut take = |row: &Row| {
        let extent = row.extent();
        if extent == 0 {
            return Ok(ControlFlow::Continue(()));
        }
        if extent > width || row.width() < needed && !options.pad_short_rows {
            return Err(at_line(row.line, misfit(row, width, options)));
        }
        for &(at, column) in &wanted {
            sink.cell(column, row.cell(at), row.line).map_err(|why| at_line(row.line, why))?;
        }
        sink.end_row()
    };
    for row in &body {
        if take(row)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    while rows.next(&mut row)? {
        if take(&row)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}

fn misfit(row: &Row, width: usize, options: &Options) -> String {
    let advice = if row.width() < width {
        format!("set {} to true if the rest are NULL", options.field("padShortRows"))
    } else {
        let (delimiter, header) = (options.field("delimiter"), options.field("headerLine"));
        format!("quote values that hold the separator, or set {delimiter} or {header}")
    };
    format!("the table has {width} columns and this row has {}; {advice}", row.width())
}
