//! Splits CSV and its kin into fields.
//!
//! The `csv` crate accepts any input, so a stray quote silently swallows the rows after it. Here
//! that is an error with a line number.

use std::io::BufRead;

use super::escapes::Escapes;
use super::row::{Row, Rows};
use super::{MAX_COLUMNS, MAX_ROW_BYTES, at_line, comments, quotes};
use crate::options::Options;

#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    /// `None` in a file of one column.
    pub delimiter: Option<u8>,
    /// Whether a blank follows each delimiter, as in `id, name`.
    pub is_spaced: bool,
    /// Whether the first line is Excel's `sep=;`.
    pub is_announced: bool,
    pub escapes: Escapes,
}

pub(super) struct Splitter<'a, R> {
    pub text: R,
    pub syntax: Syntax,
    options: &'a Options,
    /// The current line, without its end.
    line: String,
    line_end: &'static str,
    pub line_number: u64,
    /// The lines of the current row before the current one, with their ends.
    earlier_lines: String,
    /// The fields of the last row that had several. `None` if that row is in an earlier block.
    pub width: Option<usize>,
    /// `line_number` and `width` as they were before the current row.
    before_row: (u64, Option<usize>),
    /// How many fields have had a quote that neither encloses them nor is escaped. Without
    /// escapes, only fields that start with one count.
    pub bare_quotes: usize,
}

impl<'a, R: BufRead> Splitter<'a, R> {
    pub(super) fn new(text: R, syntax: Syntax, options: &'a Options) -> Self {
        Self {
            text,
            syntax,
            options,
            line: String::new(),
            line_end: "",
            line_number: 0,
            earlier_lines: String::new(),
            width: Some(0),
            before_row: (0, Some(0)),
            bare_quotes: 0,
        }
    }

    pub(super) fn has_line_end(&self) -> bool {
        !self.line_end.is_empty()
    }

    /// Forgets the current row, and returns its text. `None` if the text ends in it.
    pub(super) fn take_back(&mut self) -> Option<String> {
        self.has_line_end().then(|| {
            (self.line_number, self.width) = self.before_row;
            [&self.earlier_lines, &self.line, self.line_end].concat()
        })
    }

    /// Like [`Self::next_line`], for a row that goes on.
    fn further_line(&mut self) -> Result<bool, String> {
        self.earlier_lines.extend([&self.line, self.line_end]);
        self.next_line()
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
            if line.len() > MAX_ROW_BYTES {
                return Err(at_line(
                    number,
                    format!("it is over {} MiB long", MAX_ROW_BYTES >> 20),
                ));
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
        let length = self.syntax.delimiter.and_then(|mark| rest.iter().position(|it| *it == mark));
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
        let is_in_remark = row.is_remark() && self.line[..at - 1].ends_with(' ');
        loop {
            let rest = &self.line.as_bytes()[at..];
            let found = match self.syntax.escapes {
                Escapes::Nothing => memchr::memchr(quote, rest),
                _ => memchr::memchr2(quote, b'\\', rest),
            };
            let Some(length) = found else {
                // A remark such as `# so, "to speak` need not close its quote.
                if is_in_remark {
                    row.text.truncate(start);
                    return Ok(None);
                }
                row.text.push_str(&self.line[at..]);
                row.text.push_str(self.line_end);
                at = 0;
                if row.text.len() <= MAX_ROW_BYTES && self.further_line()? {
                    continue;
                }
                break;
            };
            row.text.push_str(&self.line[at..at + length]);
            at += length + 1;
            if self.line.as_bytes()[at - 1] != quote {
                at = self.escaped(at, row);
                continue;
            }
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
            let is_late_escape = self.syntax.escapes == Escapes::Nothing
                && self.options.backslash_escapes.is_none()
                && row.text[start..].ends_with('\\');
            if is_late_escape {
                let option = self.options.field("backslashEscapes");
                let why = format!(
                    "a backslash stands before a quote; set {option} to true if it escapes the \
                     quote, or to false if it is text"
                );
                return Err(at_line(first_line, why));
            }
            row.text.truncate(start);
            return Ok(None);
        }
        let option = self.options.field("quote");
        let mut why =
            format!("a quote opens a field and none closes it; mend it, or set {option} to \"\"");
        if self.options.backslash_escapes.is_none() && row.text[start..].contains('\\') {
            let option = self.options.field("backslashEscapes");
            why += &format!(", or {option} to {}", self.syntax.escapes == Escapes::Nothing);
        }
        Err(at_line(first_line, why))
    }

    /// Writes what the backslash before `at` stands for, and returns where the field goes on.
    fn escaped(&self, at: usize, row: &mut Row) -> usize {
        let Some(next) = self.line.as_bytes().get(at) else {
            // It escapes the line's end, which the caller writes.
            if self.syntax.escapes != Escapes::All || self.line_end.is_empty() {
                row.text.push('\\');
            }
            return at;
        };
        let meant = self.syntax.unescape(*next, self.options.quote);
        row.text.push(meant.unwrap_or('\\'));
        at + usize::from(meant.is_some())
    }

    /// Reads a field that has no quotes around it, and returns where it ends.
    fn unquoted(&mut self, at: usize, row: &mut Row) -> Result<usize, String> {
        let end = self.field_end(at);
        let field = &self.line[at..end];
        let field = if self.syntax.is_spaced { field.trim_matches(' ') } else { field };
        if field == "\\N" && self.options.backslash_escapes != Some(false) {
            return Ok(end);
        }
        if self.syntax.escapes != Escapes::Nothing {
            let start = if self.syntax.is_spaced { self.skip_blanks(at) } else { at };
            return self.unquoted_with_escapes(start, row);
        }
        row.text.push_str(field);
        Ok(end)
    }

    fn unquoted_with_escapes(&mut self, mut at: usize, row: &mut Row) -> Result<usize, String> {
        let mut has_bare_quote = false;
        loop {
            let rest = &self.line.as_bytes()[at..];
            let ends = |byte: &u8| *byte == b'\\' || Some(*byte) == self.syntax.delimiter;
            let length = rest.iter().position(ends).unwrap_or(rest.len());
            has_bare_quote |= self.options.quote.is_some_and(|it| rest[..length].contains(&it));
            row.text.push_str(&self.line[at..at + length]);
            if rest.get(length) != Some(&b'\\') {
                self.bare_quotes += usize::from(has_bare_quote);
                return Ok(at + length);
            }
            let escapes_line_end = length + 1 == rest.len() && self.syntax.escapes == Escapes::All;
            at = self.escaped(at + length + 1, row);
            if escapes_line_end && !self.line_end.is_empty() {
                if row.text.len() > MAX_ROW_BYTES {
                    return Err(at_line(
                        row.line,
                        format!("it is over {} MiB long", MAX_ROW_BYTES >> 20),
                    ));
                }
                row.text.push_str(self.line_end);
                self.further_line()?;
                at = 0;
            }
        }
    }

    /// Reads a field that starts with a quote which does not close where the field ends.
    fn stray(&mut self, at: usize, quote: u8, row: &mut Row) -> Result<usize, String> {
        self.bare_quotes += 1;
        let end = self.field_end(at);
        // Between tabs, quotes are usually plain text.
        let may_enclose =
            self.syntax.delimiter != Some(b'\t') && self.syntax.escapes == Escapes::Nothing;
        match quotes::undoubled(&self.line[at..end], quote.into()).filter(|_| may_enclose) {
            Some(inside) => row.text.push_str(inside),
            None => return self.unquoted(at, row),
        }
        Ok(end)
    }

    /// Refuses a row whose only quoted field, at `at`, may have taken in the rows after it.
    fn check_joined(&self, row: &Row, at: usize) -> Result<(), String> {
        let (Some(delimiter), Some(quote)) = (self.syntax.delimiter, self.options.quote) else {
            return Ok(());
        };
        if self.options.is_quote_given
            || !row.field(at).contains(['\r', '\n'])
            || row.field(at).contains(char::from(quote))
            || !quotes::joins_rows(row, at, delimiter.into(), self.width)
        {
            return Ok(());
        }
        let (last, option) = (self.line_number, self.options.field("quote"));
        let why = format!(
            "a quote opens here and closes on line {last}, but each line looks like a row; set \
             {option} to \"\" if quotes are plain text, or to '\"' if they enclose one value"
        );
        Err(at_line(row.line, why))
    }

    /// Reads a line that only needs splitting, as most do. False if this line needs more.
    fn simple_fields(&self, row: &mut Row) -> bool {
        let is_eligible = !self.syntax.is_spaced && self.line.len() < MAX_COLUMNS;
        let delimiter = self.syntax.delimiter.filter(|_| is_eligible);
        delimiter.is_some_and(|delimiter| row.split(&self.line, delimiter, self.options.quote))
    }

    /// Reads the fields of a row that starts on the current line.
    fn fields(&mut self, row: &mut Row) -> Result<(), String> {
        let (mut at, mut quoted_fields, mut last_quoted) = (0, 0, 0);
        loop {
            let first = self.skip_blanks(at);
            let opening = self.line.as_bytes().get(first).copied();
            let end = match opening.filter(|_| opening == self.options.quote) {
                Some(quote) => {
                    (quoted_fields, last_quoted) = (quoted_fields + 1, row.width());
                    row.starts_quoted |= row.width() == 0;
                    match self.quoted(first + 1, quote, row)? {
                        Some(end) => end,
                        None => self.stray(at, quote, row)?,
                    }
                }
                None => self.unquoted(at, row)?,
            };
            row.end_field(false);
            if end == self.line.len() {
                break;
            }
            if row.width() >= MAX_COLUMNS {
                return Err(at_line(row.line, format!("it has over {MAX_COLUMNS} fields")));
            }
            at = end + 1;
        }
        if self.line_number > row.line && quoted_fields == 1 {
            self.check_joined(row, last_quoted)?;
        }
        Ok(())
    }
}

impl<R: BufRead> Rows for Splitter<'_, R> {
    fn next(&mut self, row: &mut Row) -> Result<bool, String> {
        // Lines above a given header, and comments, need not be valid CSV.
        let header_line = self.options.header_line.unwrap_or(0);
        let skipped = header_line.saturating_sub(1).max(self.syntax.is_announced.into());
        while self.line_number < skipped && self.next_line()? {}
        loop {
            if !self.next_line()? {
                return Ok(false);
            }
            if !comments::is_declared_line(&self.line, self.line_number, self.options) {
                break;
            }
        }
        self.earlier_lines.clear();
        self.before_row = (self.line_number - 1, self.width);
        row.start(self.line_number);
        if !self.simple_fields(row) {
            row.start(self.line_number);
            self.fields(row)?;
        }
        if row.width() > 1 {
            self.width = Some(row.width());
        }
        Ok(true)
    }
}
