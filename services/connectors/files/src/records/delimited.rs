//! Reads CSV and its kin: finds their syntax, and has large files split in parallel.

use std::io::{BufRead, Cursor, Read};
use std::ops::ControlFlow;

use super::blocks::{Advance, BlockFormat, Blocks};
use super::grid::{self, Body};
use super::row::{Row, Rows};
use super::splitter::{Splitter, Syntax};
use super::totals::Totals;
use super::{Sink, separator};
use crate::options::Options;

/// How many bytes of text are examined to choose the separator.
const HEAD_BYTES: u64 = 64 << 10;

pub(super) fn read<S: Sink>(
    mut text: impl BufRead,
    options: &Options,
    totals: &mut Totals<'_>,
    sink: &mut S,
) -> Result<ControlFlow<()>, String> {
    let mut head = Vec::new();
    // The error is ignored here: the splitter meets it again, and can then name the line.
    let _ = text.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
    let syntax = separator::find(&head, head.len() as u64 == HEAD_BYTES, options)?;
    if syntax.delimiter == Some(b';') {
        sink.note_semicolons();
    }
    let text = Blocks::new(Cursor::new(head).chain(text), sink.parallelism());
    grid::read(&mut Splitter::new(text, syntax, options), options, totals, sink, take_over)
}

/// See [`grid::read`].
fn take_over<R: BufRead>(
    splitter: &mut Splitter<'_, Blocks<R>>,
    body: &Body<'_>,
    totals: &mut Totals<'_>,
    sink: &mut impl Sink,
) -> Result<Option<ControlFlow<()>>, String> {
    if !splitter.text.is_due() || !totals.is_steady() {
        return Ok(None);
    }
    let Some(row) = splitter.take_back() else { return Ok(None) };
    splitter.text.unread(row.into_bytes());
    let (syntax, line) = (splitter.syntax, splitter.line_number);
    let flow = splitter.text.read_in_parallel(&Lines { syntax, line, body, totals }, sink)?;
    Ok(Some(flow.map_continue(|Advance { lines, rows, width }| {
        splitter.line_number += lines;
        splitter.width = width.or(splitter.width);
        totals.count(rows);
    })))
}

/// The state of a reader that is past a file's first rows.
struct Lines<'a> {
    syntax: Syntax,
    /// Blocks count their lines from here, which is past every line that an option names.
    line: u64,
    body: &'a Body<'a>,
    totals: &'a Totals<'a>,
}

impl BlockFormat for Lines<'_> {
    /// Prefers a line end with an even number of quotes before it, which is seldom within a field.
    fn cut(&self, text: &[u8]) -> Option<usize> {
        let quotes = |text: &[u8]| {
            self.body.options.quote.map_or(0, |quote| memchr::memchr_iter(quote, text).count())
        };
        let is_end =
            |at: &usize| text[*at] == b'\n' || text.get(at + 1).is_some_and(|it| *it != b'\n');
        let ends = || memchr::memrchr2_iter(b'\n', b'\r', text).filter(is_end).map(|at| at + 1);
        let (mut before, mut last) = (quotes(text), text.len());
        let even = ends().take_while(|end| *end > text.len() / 2).find(|end| {
            before -= quotes(&text[*end..std::mem::replace(&mut last, *end)]);
            before.is_multiple_of(2)
        });
        even.or_else(|| ends().next())
    }

    fn decode(&self, block: &[u8], sink: &mut dyn Sink) -> Option<Advance> {
        let mut splitter = Splitter::new(block, self.syntax, self.body.options);
        (splitter.line_number, splitter.width) = (self.line, None);
        let (mut body, mut row, mut rows) = (self.body.clone(), Row::default(), 0);
        while splitter.next(&mut row).ok()? {
            // The row goes on in the next block.
            if !splitter.has_line_end() {
                return None;
            }
            if body.is_passed(&row).ok()? {
                continue;
            }
            if !self.totals.is_plain(&grid::record(&row, false)) {
                return None;
            }
            body.give(&row, sink).ok()?.continue_value()?;
            rows += 1;
        }
        // Looking past the end has counted a line.
        let lines = splitter.line_number - self.line - 1;
        body.reads_like(self.body).then_some(Advance { lines, rows, width: splitter.width })
    }
}
