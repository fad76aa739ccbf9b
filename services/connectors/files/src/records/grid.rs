//! What CSV and worksheets share: a header somewhere near the top, and rows beneath it.

use std::ops::ControlFlow;

use itertools::Itertools;

use super::comments::{self, Comments};
use super::row::{Row, Rows};
use super::totals::{Action, Record, Totals};
use super::{Sink, at_line, header};
use crate::options::Options;
use crate::values::Cell;

/// How many rows the header is looked for in, not counting remarks.
const HEAD_ROWS: usize = 100;
const HEAD_BYTES: usize = 8 << 20;

fn read_head(rows: &mut impl Rows, options: &Options) -> Result<Vec<Row>, String> {
    let (mut head, mut row, mut count, mut bytes) = (Vec::new(), Row::default(), 0, 0);
    while count < HEAD_ROWS && bytes < HEAD_BYTES && rows.next(&mut row)? {
        if row.extent() > 0
            && row.line >= options.header_line.unwrap_or(0)
            && !comments::is_declared(&row, options)
        {
            count += usize::from(!row.is_remark());
            bytes += row.text.len() + size_of::<Row>();
            head.push(row.clone());
        }
    }
    Ok(head)
}

/// After each row, `take_over` may read on from the start of that row by other means. It returns
/// `None` if it has not.
pub(super) fn read<R: Rows, S: Sink>(
    rows: &mut R,
    options: &Options,
    totals: &mut Totals<'_>,
    sink: &mut S,
    take_over: impl Fn(
        &mut R,
        &Body<'_>,
        &mut Totals<'_>,
        &mut S,
    ) -> Result<Option<ControlFlow<()>>, String>,
) -> Result<ControlFlow<()>, String> {
    let mut head = read_head(rows, options)?;
    let leading_comments = comments::count_leading(&head, options)?;
    head.drain(..leading_comments);
    let at = header::find(&head, options)?;
    let mut body = head.split_off(at.map_or(0, |at| at + 1));
    let data_line = options.data_line.unwrap_or(0);
    body.retain(|row| row.line >= data_line);
    let header = head.pop().unwrap_or_default();
    let widest = body.iter().map(Row::width).max().unwrap_or(0);
    let (needed, width) = match at {
        _ if R::IS_SPARSE => (0, header.width().max(widest)),
        Some(_) => (header.extent(), header.width()),
        None => body.first().map_or((0, 0), |first| (first.extent(), first.width())),
    };
    let names = header::names(&header, width);
    let wanted = names.iter().enumerate().filter_map(|(at, name)| Some((at, sink.column(name)?)));
    let wanted = wanted.collect_vec();

    // Files that were joined end to end repeat their header.
    let others = body.iter().filter(|row| !row.has_fields_of(&header) && !row.is_remark());
    let others = others.cloned().collect_vec();
    let is_header_evident = header.labels(&others);
    if at.is_some() {
        header::check_units(&others, options)?;
    }
    let comments = Comments::new(&others, (needed, width), leading_comments > 0, options);
    let mut first_rows = body.into_iter();
    let repeated_header = is_header_evident.then_some(&header);
    let mut body = Body { options, repeated_header, comments, needed, width, wanted: &wanted };

    let (mut row, mut ahead) = (Row::default(), Row::default());
    let mut has_more = body.next(&mut first_rows, rows, &mut ahead);
    // Whether `ahead` is the row that `rows` gave last.
    let mut is_past_head = false;
    while has_more? {
        if is_past_head && let Some(flow) = take_over(rows, &body, totals, sink)? {
            if flow.is_break() {
                return Ok(flow);
            }
            has_more = body.next(&mut first_rows, rows, &mut ahead);
            continue;
        }
        std::mem::swap(&mut row, &mut ahead);
        is_past_head = first_rows.len() == 0;
        // An error in the next row is held back until this row has been passed on.
        has_more = body.next(&mut first_rows, rows, &mut ahead);
        match totals.judge(&record(&row, has_more == Ok(false)))? {
            Action::Take if body.give(&row, sink)?.is_continue() => {}
            Action::Skip => {}
            Action::Take | Action::StartOver => return Ok(ControlFlow::Break(())),
        }
    }
    Ok(ControlFlow::Continue(()))
}

pub(super) fn record(
    row: &Row,
    is_last: bool,
) -> Record<impl Iterator<Item = (usize, Cell<'_>)> + Clone> {
    Record {
        line: row.line,
        cells: (0..row.width()).map(|at| (at, row.cell(at))),
        present: row.present,
        has_column_sum: row.has_column_sum,
        is_last,
    }
}

/// What a file's first rows have shown of the rows below its header.
#[derive(Clone)]
pub(super) struct Body<'a> {
    pub options: &'a Options,
    /// The header, if a row that equals it is sure to be a repeat.
    repeated_header: Option<&'a Row>,
    comments: Comments<'a>,
    /// The fewest fields that a whole row has, and the most.
    needed: usize,
    width: usize,
    /// The fields that the sink wants, each with the sink's column.
    wanted: &'a [(usize, usize)],
}

impl Body<'_> {
    /// Overwrites `row` with the next one that is not passed over. False if there is none.
    fn next(
        &mut self,
        first_rows: &mut impl Iterator<Item = Row>,
        rows: &mut impl Rows,
        row: &mut Row,
    ) -> Result<bool, String> {
        loop {
            match first_rows.next() {
                Some(first) => *row = first,
                None if !rows.next(row)? => return Ok(false),
                None => {}
            }
            if !self.is_passed(row)? {
                return Ok(true);
            }
        }
    }

    pub(super) fn is_passed(&mut self, row: &Row) -> Result<bool, String> {
        Ok(row.extent() == 0
            || row.line < self.options.data_line.unwrap_or(0)
            || self.repeated_header.is_some_and(|header| row.has_fields_of(header))
            || comments::is_declared(row, self.options)
            || self.comments.is_comment(row)?)
    }

    /// Whether it passes over the same rows as the one that it was cloned from.
    pub(super) fn reads_like(&self, other: &Self) -> bool {
        self.comments.has_comments == other.comments.has_comments
    }

    pub(super) fn give(
        &self,
        row: &Row,
        sink: &mut (impl Sink + ?Sized),
    ) -> Result<ControlFlow<()>, String> {
        if row.width() > self.width && row.extent() > self.width
            || row.width() < self.needed && !self.options.pad_short_rows
        {
            return Err(at_line(row.line, misfit(row, self.width, self.options)));
        }
        for &(at, column) in self.wanted {
            sink.cell(column, row.cell(at), row.line).map_err(|why| at_line(row.line, why))?;
        }
        sink.end_row()
    }
}

fn misfit(row: &Row, width: usize, options: &Options) -> String {
    let advice = if row.field(0).starts_with("```") {
        "remove this Markdown code fence".to_owned()
    } else if row.width() < width {
        format!("set {} to true if the rest are NULL", options.field("padShortRows"))
    } else if row.text.contains('\\') && options.backslash_escapes.is_none() {
        let option = options.field("backslashEscapes");
        format!("quote values that hold the separator, or set {option} to true")
    } else {
        let (delimiter, header) = (options.field("delimiter"), options.field("headerLine"));
        format!("quote values that hold the separator, or set {delimiter} or {header}")
    };
    format!("the table has {width} columns and this row has {}; {advice}", row.width())
}
