//! A table with each value on a line of its own, for rows that are too wide for a screen.

use std::fmt::Write;

use anyhow::Result;
use datafusion::arrow::array::{AsArray, RecordBatch};

/// Every column of `texts` is text without NULLs. `earlier` is how many rows came before it.
pub(super) fn records(texts: &RecordBatch, earlier: usize) -> Result<String> {
    let fields = texts.schema_ref().fields();
    let width = fields.iter().map(|it| it.name().chars().count()).max().unwrap_or(0);
    let mut out = String::new();
    for row in 0..texts.num_rows() {
        writeln!(out, "-[ RECORD {} ]-", earlier + row + 1)?;
        for (field, column) in fields.iter().zip(texts.columns()) {
            let mut name = field.name().as_str();
            for line in column.as_string::<i32>().value(row).split('\n') {
                writeln!(out, "{:width$} | {line}", std::mem::take(&mut name))?;
            }
        }
    }
    Ok(out)
}
