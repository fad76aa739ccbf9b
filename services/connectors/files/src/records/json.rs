//! Reads JSON objects one at a time, whether they are lines or the items of an array.

use std::collections::HashMap;
use std::io::BufRead;
use std::ops::ControlFlow;

use super::totals::{Action, Record, Totals};
use super::{MAX_COLUMNS, MAX_ROW_BYTES, Sink, at_line};
use crate::values::json;

/// Finds where each object ends. Parsing it is left to `serde_json`.
struct Objects<R> {
    text: R,
    line: u64,
    in_array: bool,
}

/// The keys of a file, numbered as they appear.
#[derive(Default)]
struct Keys {
    numbers: HashMap<String, usize>,
    /// By number, each key and the column under which the sink wants it.
    known: Vec<(String, Option<usize>)>,
}

impl Keys {
    /// `likely` is tried first, since most objects have their keys in the same order.
    fn number(&mut self, key: &str, likely: usize, sink: &mut impl Sink) -> Result<usize, String> {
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
    let mut objects = Objects { text, line: 1, in_array: false };
    let (mut keys, mut numbers, mut object) = (Keys::default(), Vec::new(), Vec::new());
    let mut has_more = objects.find_start();
    while has_more? {
        let line = objects.read(&mut object)?;
        let members = json::members(&object).map_err(|error| {
            let why = error.to_string();
            let why = why.rsplit_once(" at line ").map_or(why.as_str(), |(why, _)| why);
            at_line(line + error.line().saturating_sub(1) as u64, format!("it is not JSON: {why}"))
        })?;
        numbers.clear();
        for (key, _) in &members {
            let likely = numbers.last().map_or(0, |last: &usize| last + 1);
            numbers.push(keys.number(key, likely, sink).map_err(|why| at_line(line, why))?);
        }
        let values = numbers.iter().zip(&members).map(|(number, (_, value))| (*number, *value));
        has_more = objects.find_start();
        let record = Record {
            line,
            cells: values.clone().map(|(number, value)| (number, json::raw_cell(value))),
            present: values.clone().filter(|(_, value)| !matches!(*value, "null" | "\"\"")).count(),
            has_column_sum: false,
            is_last: has_more == Ok(false),
        };
        match totals.judge(&record)? {
            Action::Take => {}
            Action::Skip => continue,
            Action::StartOver => return Ok(ControlFlow::Break(())),
        }
        for (number, value) in values {
            if let Some(column) = keys.known[number].1 {
                json::with_cell(value, |cell| sink.cell(column, cell, line))
                    .map_err(|why| at_line(line, why))?;
            }
        }
        if sink.end_row()?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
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
                (None, false) => return Ok(false),
                (None, true) => return Err(at_line(self.line, "the file ends inside its array")),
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
