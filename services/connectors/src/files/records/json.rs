//! Reads JSON objects one at a time, whether they are lines or the items of an array.

use std::collections::HashMap;
use std::io::BufRead;
use std::ops::ControlFlow;

use super::{LONGEST_ROW, MOST_COLUMNS, Sink, at_line};
use crate::files::values::json;

/// Finds where each object ends. Parsing it is left to `serde_json`.
struct Objects<R> {
    text: R,
    line: u64,
    in_array: bool,
}

pub(super) fn read(text: impl BufRead, sink: &mut impl Sink) -> Result<ControlFlow<()>, String> {
    let mut objects = Objects { text, line: 1, in_array: false };
    let mut columns: HashMap<String, Option<usize>> = HashMap::new();
    let mut object = Vec::new();
    while let Some(line) = objects.next(&mut object)? {
        let members = json::members(&object).map_err(|error| {
            let why = error.to_string();
            let why = why.rsplit_once(" at line ").map_or(why.as_str(), |(why, _)| why);
            at_line(line + error.line().saturating_sub(1) as u64, format!("it is not JSON: {why}"))
        })?;
        for (key, value) in members {
            let column = match columns.get(key.as_ref()) {
                Some(column) => *column,
                None if columns.len() >= MOST_COLUMNS => {
                    return Err(at_line(line, format!("there are over {MOST_COLUMNS} keys")));
                }
                None => *columns.entry(key.to_string()).or_insert(sink.column(key.trim(), false)),
            };
            if let Some(column) = column {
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
    /// Overwrites `object` with the next one's text, and returns the line that it starts on.
    fn next(&mut self, object: &mut Vec<u8>) -> Result<Option<u64>, String> {
        if !self.find_start()? {
            return Ok(None);
        }
        object.clear();
        let first_line = self.line;
        let (mut depth, mut in_string, mut is_escaped) = (0_usize, false, false);
        loop {
            let ready = self.text.fill_buf().map_err(|error| at_line(self.line, error))?;
            if ready.is_empty() || object.len() > LONGEST_ROW {
                let why =
                    format!("an object starts and does not end within {} MiB", LONGEST_ROW >> 20);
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
                return Ok(Some(first_line));
            }
        }
    }

    /// Passes over what stands between objects. False at the end of the text.
    fn find_start(&mut self) -> Result<bool, String> {
        loop {
            let ready = self.text.fill_buf().map_err(|error| at_line(self.line, error))?;
            match (ready.first(), self.in_array) {
                (Some(b'{'), _) => return Ok(true),
                (None, false) => return Ok(false),
                (None, true) => return Err(at_line(self.line, "the file ends inside its array")),
                (Some(b'\n'), _) => self.line += 1,
                (Some(b' ' | b'\t' | b'\r' | 0x1a), _) | (Some(b','), true) => {}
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
