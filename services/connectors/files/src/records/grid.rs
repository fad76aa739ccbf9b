//! What CSV and worksheets share: a header somewhere near the top, and rows beneath it.

use std::ops::ControlFlow;

use itertools::Itertools;

use super::comments::{self, Comments};
use super::row::{Row, Rows};
use super::totals::{Action, Record, Totals};
use super::{Sink, at_line, header};
use crate::options::Options;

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

pub(super) fn read<R: Rows>(
    rows: &mut R,
    options: &Options,
    totals: &mut Totals<'_>,
    sink: &mut impl Sink,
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
    let mut comments = Comments::new(&others, (needed, width), leading_comments > 0, options);
    let mut first_rows = body.into_iter();
    let mut next = |row: &mut Row| loop {
        match first_rows.next() {
            Some(first) => *row = first,
            None if !rows.next(row)? => return Ok::<_, String>(false),
            None => {}
        }
        let is_passed = row.extent() == 0
            || row.line < data_line
            || is_header_evident && row.has_fields_of(&header)
            || comments::is_declared(row, options)
            || comments.is_comment(row)?;
        if !is_passed {
            return Ok(true);
        }
    };

    let (mut row, mut ahead) = (Row::default(), Row::default());
    let mut has_more = next(&mut ahead);
    while has_more? {
        std::mem::swap(&mut row, &mut ahead);
        // An error in the next row is held back until this row has been passed on.
        has_more = next(&mut ahead);
        let record = Record {
            line: row.line,
            cells: (0..row.width()).map(|at| (at, row.cell(at))),
            present: row.present,
            has_column_sum: row.has_column_sum,
            is_last: has_more == Ok(false),
        };
        match totals.judge(&record)? {
            Action::Take => {}
            Action::Skip => continue,
            Action::StartOver => return Ok(ControlFlow::Break(())),
        }
        if row.width() > width && row.extent() > width
            || row.width() < needed && !options.pad_short_rows
        {
            return Err(at_line(row.line, misfit(&row, width, options)));
        }
        for &(at, column) in &wanted {
            sink.cell(column, row.cell(at), row.line).map_err(|why| at_line(row.line, why))?;
        }
        if sink.end_row()?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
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
