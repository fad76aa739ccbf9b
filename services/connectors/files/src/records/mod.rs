//! Cuts CSV, JSON and workbooks into rows of cells, in bounded memory. Everything here blocks.
//!
//! Each file is examined afresh whenever it is read, so the files of one table may each have been
//! saved in a different way.

mod blocks;
mod comments;
mod decode;
mod delimited;
mod escapes;
mod grid;
mod header;
mod json;
mod quotes;
mod row;
mod separator;
mod splitter;
#[cfg(test)]
mod tests;
mod totals;
mod workbook;

use std::io::Read;
use std::ops::ControlFlow;

use datafusion::arrow::array::RecordBatch;
use tributary_connector_api::{Fault, SourceError};

use super::layout::{File, Format};
use super::options::Options;
use super::store::{Progress, Store};
use super::values::Cell;
pub(super) use blocks::{Fork, Parallelism};
pub(super) use header::unnamed;
use totals::Totals;

/// The most bytes in one row. A quote that is never closed would otherwise take in the whole file.
const MAX_ROW_BYTES: usize = 64 << 20;
const MAX_COLUMNS: usize = 16_384;

/// Takes the rows of a file.
pub(super) trait Sink {
    /// The position under which a column's cells are wanted, if they are.
    fn column(&mut self, name: &str) -> Option<usize>;

    /// Called for a file whose separator suggests a decimal comma.
    fn note_semicolons(&mut self) {}

    /// A column that gets no cell in a row is NULL there.
    fn cell(&mut self, column: usize, cell: Cell<'_>, line: u64) -> Result<(), String>;

    fn end_row(&mut self) -> Result<ControlFlow<()>, String>;

    fn parallelism(&self) -> Parallelism {
        Parallelism::NONE
    }

    /// `None` if the sink must see every cell itself.
    fn fork(&self) -> Option<Box<dyn Fork>> {
        None
    }

    /// Takes rows that its [`Fork`] has collected.
    fn adopt(&mut self, _batches: Vec<RecordBatch>) -> Result<ControlFlow<()>, String> {
        Err("its rows cannot be taken in batches".to_owned())
    }
}

/// Reads one file into `sink`. Breaks if the sink did.
pub(super) fn read(
    store: &Store,
    file: &File,
    sheet: Option<&str>,
    options: &Options,
    progress: &Progress,
    sink: &mut impl Sink,
) -> Result<ControlFlow<()>, SourceError> {
    let mut read_once = |totals: &mut Totals<'_>| {
        with_bytes(store, file, progress, |bytes| match file.format {
            Format::Delimited => {
                delimited::read(decode::text(bytes, options)?, options, totals, sink)
            }
            Format::Json => json::read(decode::text(bytes, options)?, totals, sink),
            Format::Workbook => workbook::read(bytes, sheet, options, totals, sink),
            Format::Parquet => Err("the table was not Parquet at the last refresh".to_owned()),
        })
    };
    let mut totals = Totals::new(options);
    let flow = read_once(&mut totals)?;
    let Some(mut totals) = totals.for_second_reading() else { return Ok(flow) };
    progress.bytes.set(0);
    read_once(&mut totals)
}

/// The names of a workbook's sheets that are visible and not empty.
pub(super) fn sheets(store: &Store, file: &File) -> Result<Vec<String>, SourceError> {
    with_bytes(store, file, &Progress::default(), workbook::sheets)
}

fn with_bytes<T>(
    store: &Store,
    file: &File,
    progress: &Progress,
    read: impl FnOnce(&mut dyn Read) -> Result<T, String>,
) -> Result<T, SourceError> {
    read(&mut store.reader(&file.meta, progress)?).map_err(|why| {
        let failure = progress.failure.take();
        failure.unwrap_or_else(|| store.error(Fault::Value, format!("{}: {why}", file.shown)))
    })
}

fn at_line(line: u64, why: impl std::fmt::Display) -> String {
    format!("line {line}: {why}")
}
