//! Reads JSON objects one at a time, whether they are lines or the items of an array.

use std::collections::HashMap;
use std::io::BufRead;
use std::ops::ControlFlow;

use super::blocks::{Advance, BlockFormat, Blocks};
use super::totals::{Action, Record, Totals};
use super::{MAX_COLUMNS, MAX_ROW_BYTES, Sink, at_line};
use crate::values::{Cell, json};

/// How many of a block's last lines are searched for the start of a row.
const MAX_LINES_TRIED: usize = 500;

/// Finds where each object ends. Parsing it is left to `serde_json`.
struct Objects<R> {
    text: R,
    line: u64,
    in_array: bool,
    /// Whether the text is one of a file's blocks, which may end inside an array.
    is_block: bool,
}

/// The keys of a file, numbered as they appear.
#[derive(Clone, Default)]
struct Keys {
    numbers: HashMap<String, usize>,
    /// By number, each key and the column under which the sink wants it.
    known: Vec<(String, Option<usize>)>,
}

impl Keys {
    /// `likely` is tried first, since most objects have their keys in the same order.
    fn number(
        &mut self,
        key: &str,
        likely: usize,
        sink: &mut (impl Sink + ?Sized),
    ) -> Result<usize, String> {
        if self.known.get(likely).is_some_and(|(known, _)| known == key) {
            return Ok(likely);
        }
        if let Some(number) = self.numbers.get(key) {
            return Ok(*number);
        }
        if self.known.len() >= MAX_COLUMNS {
            return Err(format!("there are over {MAX_COLUMNS} keys"));
        }
        self.numbers.insert(key.to_owned(), self.known.len());
        self.known.push((key.to_owned(), sink.column(key.trim())));
        Ok(self.known.len() - 1)
    }
}

pub(super) fn read(
    text: impl BufRead,
    totals: &mut Totals<'_>,
    sink: &mut impl Sink,
) -> Result<ControlFlow<()>, String> {
    let text = Blocks::new(text, sink.parallelism());
    let mut objects = Objects { text, line: 1, in_array: false, is_block: false };
    let (mut keys, mut object) = (Keys::default(), Vec::new());
    let mut has_more = objects.find_start();
    while has_more? {
        if objects.text.is_due() && totals.is_steady() {
            let state = Lines { keys: &keys, totals, in_array: objects.in_array };
            let ControlFlow::Continue(advance) = objects.text.read_in_parallel(&state, sink)?
            else {
                return Ok(ControlFlow::Break(()));
            };
            objects.line += advance.lines;
            totals.count(advance.rows);
            has_more = objects.find_start();
            continue;
        }
        let line = objects.read(&mut object)?;
        let row = Row::parse(&object, line, &mut keys, sink)?;
        has_more = objects.find_start();
        match totals.judge(&row.record(has_more == Ok(false)))? {
            Action::Take if row.give(&keys, sink)?.is_continue() => {}
            Action::Skip => {}
            Action::Take | Action::StartOver => return Ok(ControlFlow::Break(())),
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// One object.
struct Row<'a> {
    line: u64,
    /// The text of each value, with the number of its key.
    values: Vec<(usize, &'a str)>,
}

impl<'a> Row<'a> {
    fn parse(
        object: &'a [u8],
        line: u64,
        keys: &mut Keys,
        sink: &mut (impl Sink + ?Sized),
    ) -> Result<Self, String> {
        let members = json::members(object).map_err(|error| {
            let why = error.to_string();
            let why = why.rsplit_once(" at line ").map_or(why.as_str(), |(why, _)| why);
            at_line(line + error.line().saturating_sub(1) as u64, format!("it is not JSON: {why}"))
        })?;
        let mut values = Vec::with_capacity(members.len());
        for (key, value) in members {
            let likely = values.last().map_or(0, |(last, _): &(usize, _)| last + 1);
            values
                .push((keys.number(&key, likely, sink).map_err(|why| at_line(line, why))?, value));
        }
        Ok(Self { line, values })
    }

    fn record(&self, is_last: bool) -> Record<impl Iterator<Item = (usize, Cell<'a>)> + Clone> {
        let values = self.values.iter().copied();
        Record {
            line: self.line,
            cells: values.clone().map(|(number, value)| (number, json::raw_cell(value))),
            present: values.filter(|(_, value)| !matches!(*value, "null" | "\"\"")).count(),
            has_column_sum: false,
            is_last,
        }
    }

    fn give(
        &self,
        keys: &Keys,
        sink: &mut (impl Sink + ?Sized),
    ) -> Result<ControlFlow<()>, String> {
        for &(number, value) in &self.values {
            if let Some(column) = keys.known[number].1 {
                json::with_cell(value, |cell| sink.cell(column, cell, self.line))
                    .map_err(|why| at_line(self.line, why))?;
            }
        }
        sink.end_row()
    }
}

/// The state of a reader that is past a file's first objects.
struct Lines<'a> {
    keys: &'a Keys,
    totals: &'a Totals<'a>,
    in_array: bool,
}

impl BlockFormat for Lines<'_> {
    /// Cuts before a line that starts an object. Nested objects are indented the furthest.
    fn cut(&self, text: &[u8]) -> Option<usize> {
        let starts = memchr::memrchr_iter(b'\n', text).map(|at| at + 1).take(MAX_LINES_TRIED);
        let indented = starts.filter_map(|start| {
            let indent = text[start..].iter().position(|byte| !b" \t".contains(byte))?;
            (text[start + indent] == b'{').then_some((indent, start))
        });
        indented.min_by_key(|(indent, _)| *indent).map(|(_, start)| start)
    }

    fn decode(&self, text: &[u8], sink: &mut dyn Sink) -> Option<Advance> {
        let mut objects = Objects { text, line: 0, in_array: self.in_array, is_block: true };
        let (mut keys, mut object, mut rows) = (self.keys.clone(), Vec::new(), 0);
        while objects.find_start().ok()? {
            let line = objects.read(&mut object).ok()?;
            let row = Row::parse(&object, line, &mut keys, sink).ok()?;
            if !self.totals.is_plain(&row.record(false)) {
                return None;
            }
            row.give(&keys, sink).ok()?.continue_value()?;
            rows += 1;
        }
        (objects.in_array == self.in_array && keys.known.len() == self.keys.known.len())
            .then_some(Advance { lines: objects.line, rows, width: None })
    }
}

impl<R: BufRead> Objects<R> {
    /// Overwrites `object` with the text of the one that starts here, and returns its first line.
    fn read(&mut self, object: &mut Vec<u8>) -> Result<u64, String> {
        object.clear();
        let first_line = self.line;
        let (mut depth, mut in_string, mut is_escaped) = (0_usize, false, false);
        loop {
            let ready = self.text.fill_buf().map_err(|error| at_line(self.line, error))?;
            if ready.is_empty() || object.len() > MAX_ROW_BYTES {
                let why =
                    format!("an object starts and does not end within {} MiB", MAX_ROW_BYTES >> 20);
                return Err(at_line(first_line, if ready.is_empty() { UNENDED } else { &why }));
            }
            let end = ready.iter().position(|byte| {
                match byte {
                    _ if is_escaped => is_escaped = false,
                    b'\\' if in_string => is_escaped = true,
                    b'"' => in_string = !in_string,
                    // No string holds a line end, so the parser will find a fault before here.
                    b'\n' if in_string => depth = 0,
                    b'\n' => self.line += 1,
                    b'{' if !in_string => depth += 1,
                    b'}' if !in_string => depth -= 1,
                    _ => {}
                }
                depth == 0
            });
            let count = end.map_or(ready.len(), |end| end + 1);
            object.extend_from_slice(&ready[..count]);
            self.text.consume(count);
            if end.is_some() {
                return Ok(first_line);
            }
        }
    }

    /// Skips the text between objects. False at the end of the text.
    fn find_start(&mut self) -> Result<bool, String> {
        let mut in_comment = false;
        loop {
            let ready = self.text.fill_buf().map_err(|error| at_line(self.line, error))?;
            match (ready.first(), self.in_array) {
                (Some(byte), _) if in_comment && !b"\r\n".contains(byte) => {}
                (Some(b'{'), _) => return Ok(true),
                (None, true) if !self.is_block => {
                    return Err(at_line(self.line, "the file ends inside its array"));
                }
                (None, _) => return Ok(false),
                (Some(end @ (b'\n' | b'\r')), _) => {
                    self.line += u64::from(*end == b'\n');
                    in_comment = false;
                }
                (Some(b'#'), _) => in_comment = true,
                (Some(b'/'), _) if ready.get(1).is_none_or(|next| *next == b'/') => {
                    in_comment = true
                }
                (Some(b' ' | b'\t' | 0x1a), _) | (Some(b','), true) => {}
                (Some(b'['), false) | (Some(b']'), true) => self.in_array = !self.in_array,
                (Some(_), _) => {
                    let why = "a row must be a JSON object, on its own or in one array";
                    return Err(at_line(self.line, why));
                }
            }
            self.text.consume(1);
        }
    }
}

const UNENDED: &str = "an object starts and the file ends inside it";
