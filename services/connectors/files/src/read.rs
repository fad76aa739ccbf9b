//! Streams the rows of text files and workbooks as batches.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::scalar::ScalarValue;
use futures::{StreamExt, stream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tributary_connector_api::{BatchStream, Fault, SourceError};

use crate::layout::File;
use crate::locator::FileScan;
use crate::options::{Options, is_column};
use crate::partitions;
use crate::records::{self, Sink};
use crate::store::{Progress, Store};
use crate::values::{Builder, Cell};

const BATCH_ROWS: usize = 8192;
const BATCH_CELLS: usize = 1 << 20;
const BATCH_BYTES: usize = 4 << 20;

/// One run of a statement.
pub(crate) struct Scan<'a> {
    pub store: &'a Store,
    pub statement: &'a FileScan,
    pub options: &'a Options,
    /// One field for each of the statement's columns.
    pub schema: &'a SchemaRef,
}

/// Reads on a thread of its own, at most two batches ahead, until the stream is dropped.
pub(crate) fn stream(
    store: Arc<Store>,
    files: Vec<File>,
    statement: FileScan,
    options: Options,
    schema: SchemaRef,
) -> BatchStream {
    let (sender, receiver) = mpsc::channel(1);
    let blamed = store.clone();
    let reading = tokio::task::spawn_blocking(move || {
        let scan =
            Scan { store: &store, statement: &statement, options: &options, schema: &schema };
        let mut send = |batch| match sender.blocking_send(batch) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        };
        for file in &files {
            if scan.file(file, &mut send)?.is_break() {
                break;
            }
        }
        Ok(())
    });
    // A reader that panics must not look like one that reached the end.
    let failure = stream::once(reading).filter_map(move |outcome| {
        let outcome = outcome.unwrap_or_else(|error| Err(blamed.error(Fault::Statement, error)));
        std::future::ready(outcome.err().map(Err))
    });
    ReceiverStream::new(receiver).map(Ok).chain(failure).boxed()
}

impl Scan<'_> {
    pub(crate) fn file(
        &self,
        file: &File,
        emit: &mut dyn FnMut(RecordBatch) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, SourceError> {
        let refuse = |why| self.store.error(Fault::Value, why);
        let locator = &self.statement.locator;
        for condition in &self.statement.conditions {
            if !condition.holds(file).map_err(refuse)? {
                return Ok(ControlFlow::Continue(()));
            }
        }
        let mut columns = Vec::new();
        for (name, field) in self.statement.columns.iter().zip(self.schema.fields()) {
            let field = field.as_ref().clone().with_name(name);
            let column = if locator.partitions.contains(name) {
                partitions::value(file, &field).map(Column::Constant)
            } else {
                let is_declared = self.options.declared(name).is_some();
                let expected = locator.notations.get(name).copied();
                let currency = locator.currencies.get(name).cloned();
                Builder::new(field.data_type(), is_declared, expected, currency)
                    .map(Box::new)
                    .map(Column::Read)
            };
            columns.push(column.map_err(refuse)?);
        }
        let max_rows = (BATCH_CELLS / columns.len().max(1)).clamp(1, BATCH_ROWS);
        let mut batcher = Batcher { scan: self, columns, rows: 0, max_rows, bytes: 0, emit };
        let (sheet, progress) = (locator.sheet.as_deref(), Progress::default());
        match records::read(self.store, file, sheet, self.options, &progress, &mut batcher)? {
            ControlFlow::Continue(()) if batcher.rows > 0 => batcher.flush().map_err(refuse),
            flow => Ok(flow),
        }
    }
}

enum Column {
    Read(Box<Builder>),
    /// A partition's value.
    Constant(ScalarValue),
}

struct Batcher<'a> {
    scan: &'a Scan<'a>,
    columns: Vec<Column>,
    rows: usize,
    max_rows: usize,
    bytes: usize,
    emit: &'a mut dyn FnMut(RecordBatch) -> ControlFlow<()>,
}

impl Batcher<'_> {
    fn flush(&mut self) -> Result<ControlFlow<()>, String> {
        let rows = std::mem::take(&mut self.rows);
        self.bytes = 0;
        let arrays = self.columns.iter_mut().map(|column| match column {
            Column::Read(builder) => builder.finish(rows).map_err(|error| error.to_string()),
            Column::Constant(value) => {
                value.to_array_of_size(rows).map_err(|error| error.to_string())
            }
        });
        let arrays = arrays.collect::<Result<_, _>>()?;
        let shape = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.scan.schema.clone(), arrays, &shape);
        Ok((self.emit)(batch.map_err(|error| error.to_string())?))
    }
}

impl Sink for Batcher<'_> {
    fn column(&mut self, name: &str) -> Option<usize> {
        let FileScan { columns, locator, .. } = self.scan.statement;
        columns.iter().position(|wanted| is_column(wanted, name, &locator.case_sensitive))
    }

    fn cell(&mut self, column: usize, cell: Cell<'_>, _line: u64) -> Result<(), String> {
        let name = &self.scan.statement.columns[column];
        let builder = match &mut self.columns[column] {
            Column::Read(builder) => builder,
            Column::Constant(value) if value.is_null() && cell.text(&[]).is_some() => {
                return Err(format!(
                    "{name:?} is a partition column; move the file into a folder {name}=VALUE"
                ));
            }
            Column::Constant(_) => return Ok(()),
        };
        self.bytes += cell.text(&[]).map_or(0, str::len);
        builder.set(self.rows, cell, name, self.scan.options)
    }

    fn end_row(&mut self) -> Result<ControlFlow<()>, String> {
        self.rows += 1;
        match self.rows >= self.max_rows || self.bytes >= BATCH_BYTES {
            true => self.flush(),
            false => Ok(ControlFlow::Continue(())),
        }
    }
}
