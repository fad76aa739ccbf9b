//! Splits CSV and its kin into fields.
//!
//! The `csv` crate accepts any input, so a stray quote silently swallows the rows after it. Here
//! that is an error with a line number.

use std::io::{BufRead, Cursor, Read};
use std::ops::ControlFlow;

use super::grid::{self, Row, Rows};
use super::{LONGEST_ROW, MOST_COLUMNS, Sink, at_line, separator};
use crate::files::options::Options;

/// How much text the separator is chosen by.
const HEAD_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    /// `None` in a file of one column.
    pub delimiter: Option<u8>,
    /// Whether a blank follows each delimiter, as in `id, name`.
    pub is_spaced: bool,
    /// Whether the first line is Excel's `sep=;`.
    pub is_announced: bool,
}

pub(super) struct Splitter<'a, R> {
    text: R,
    syntax: Syntax,
    options: &'a Options,
    /// The current line, without its end.
    line: String,
    line_end: &'static str,
    line_number: u64,
}

pub(super) fn read(
    mut text: impl BufRead,
    options: &Options,
    sink: &mut impl Sink,
) -> Result<ControlFlow<()>, String> {
    let mut head = Vec::new();
    // A failure here comes again when the splitter reaches it, and then has a line.
    let _ = text.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
    let syntax = separator::find(&head, head.len() as u64 == HEAD_BYTES, options);
    if syntax.delimiter == Some(b';') {
        sink.note_semicolons();
    }
    grid::read(&mut Splitter::new(Cursor::new(head).chain(text), syntax, options), options, sink)
}

impl<'a, R: BufRead> Splitter<'a, R> {
    pub(super) fn new(text: R, syntax: Syntax, options: &'a Options) -> Self {
        Self { text, syntax, options, line: String::new(), line_end: "", line_number: 0 }
    }

    /// False at the end of the text.
    fn next_line(&mut self) -> Result<bool, String> {
        self.line_number += 1;
        let number = self.line_number;
        let mut line = std::mem::take(&mut self.line).into_bytes();
        line.clear();
        self.line_end = "";
        while self.line_end.is_empty() {
            let ready = self.text.fill_buf().map_err(|error| at_line(number, error))?;
            if ready.is_empty() {
                break;
            }
            let end = memchr::memchr2(b'\n', b'\r', ready);
            line.extend_from_slice(&ready[..end.unwrap_or(ready.len())]);
            self.line_end = end.map_or("", |end| if ready[end] == b'\n' { "\n" } else { "\r" });
            let count = end.map_or(ready.len(), |end| end + 1);
            self.text.consume(count);
            if line.len() > LONGEST_ROW {
                return Err(at_line(number, format!("it is over {} MiB long", LONGEST_ROW >> 20)));
            }
        }
        if self.line_end == "\r" && self.text.fill_buf().is_ok_and(|next| next.starts_with(b"\n")) {
            self.text.consume(1);
            self.line_end = "\r\n";
        }
        // DOS ends a file with Ctrl-Z.
        if self.line_end.is_empty() && line.ends_with(&[0x1a]) {
            line.pop();
        }
        self.line = String::from_utf8(line).map_err(|error| at_line(number, error))?;
        Ok(!self.line.is_empty() || !self.line_end.is_empty())
    }

    /// Where the field that goes on at `from` ends.
    fn field_end(&self, from: usize) -> usize {
        let rest = &self.line.as_bytes()[from..];
        let length = rest.iter().position(|byte| Some(*byte) == self.syntax.delimiter);
        from + length.unwrap_or(rest.len())
    }

    fn skip_blanks(&self, from: usize) -> usize {
        let is_blank = |byte: &&u8| **byte == b' ' && self.syntax.delimiter != Some(b' ');
        from + self.line.as_bytes()[from..].iter().take_while(is_blank).count()
    }

    /// Reads a field from after its opening quote, and returns where it ends. `None` if the quotes
    /// turn out to be part of the text, as in `"Weird Al" Yankovic`.
    fn quoted(&mut self, mut at: usize, quote: u8, row: &mut Row) -> Result<Option<usize>, String> {
        let (first_line, start) = (self.line_number, row.text.len());
        loop {
            let Some(length) = memchr::memchr(quote, &self.line.as_bytes()[at..]) else {
                row.text.push_str(&self.line[at..]);
                row.text.push_str(self.line_end);
                at = 0;
                if row.text.len() <= LONGEST_ROW && self.next_line()? {
                    continue;
                }
                break;
            };
            row.text.push_str(&self.line[at..at + length]);
            at += length + 1;
            if self.line.as_bytes().get(at) == Some(&quote) {
                row.text.push(quote.into());
                at += 1;
                continue;
            }
            let end = self.skip_blanks(at);
            if self.field_end(end) == end {
                return Ok(Some(end));
            }
            if self.line_number > first_line {
                break;
            }
            row.text.truncate(start);
            return Ok(None);
        }
        let option = self.options.field("quote");
        let why =
            format!("a quote opens a field and none closes it; mend it, or set {option} to \"\"");
        Err(at_line(first_line, why))
    }
}

impl<R: BufRead> Rows for Splitter<'_, R> {
    fn next(&mut self, row: &mut Row) -> Result<bool, String> {
        // What stands above a given header need not be CSV at all.
        let header_line = self.options.header_line.unwrap_or(0);
        let skipped = header_line.saturating_sub(1).max(self.syntax.is_announced.into());
        while self.line_number < skipped && self.next_line()? {}
        if !self.next_line()? {
            return Ok(false);
        }
        row.start(self.line_number);
        let mut at = 0;
        loop {
            let first = self.skip_blanks(at);
            let opening = self.line.as_bytes().get(first).copied();
            let closed = match opening.filter(|_| opening == self.options.quote) {
                Some(quote) => self.quoted(first + 1, quote, row)?,
                None => None,
            };
            let end = closed.unwrap_or_else(|| {
                let end = self.field_end(at);
                let field = &self.line[at..end];
                row.text.push_str(if self.syntax.is_spaced {
                    field.trim_matches(' ')
                } else {
                    field
                });
                end
            });
            row.end_field(false);
            if end == self.line.len() {
                return Ok(true);
            }
            if row.width() >= MOST_COLUMNS {
                return Err(at_line(row.line, format!("it has over {MOST_COLUMNS} fields")));
            }
            at = end + 1;
        }
    }
}
