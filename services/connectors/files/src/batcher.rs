//! Gathers the cells of a file into batches of a statement's columns.

use std::ops::ControlFlow;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::scalar::ScalarValue;

use crate::layout::File;
use crate::locator::FileScan;
use crate::options::{Options, is_column};
use crate::partitions;
use crate::records::{Fork, Parallelism, Sink};
use crate::values::{Builder, Cell};

const BATCH_ROWS: usize = 8192;
const BATCH_CELLS: usize = 1 << 20;
const BATCH_BYTES: usize = 4 << 20;

enum Column {
    Read(Box<Builder>),
    /// A partition's value.
    Constant(ScalarValue),
}

impl Column {
    fn fork(&self) -> Option<Self> {
        Some(match self {
            Self::Read(builder) => Self::Read(Box::new(builder.fork()?)),
            Self::Constant(value) => Self::Constant(value.clone()),
        })
    }

    fn reads_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Read(one), Self::Read(other)) => one.reads_like(other),
            _ => true,
        }
    }
}

/// What a statement asks for.
#[derive(Clone)]
pub(crate) struct Wanted {
    pub statement: FileScan,
    pub options: Options,
    /// One field for each of the statement's columns.
    pub schema: SchemaRef,
    pub parallelism: Parallelism,
}

pub(crate) type Emit<'a> = &'a mut dyn FnMut(RecordBatch) -> ControlFlow<()>;

pub(crate) struct Batcher<'a> {
    wanted: &'a Wanted,
    columns: Vec<Column>,
    rows: usize,
    max_rows: usize,
    bytes: usize,
    emit: Emit<'a>,
}

impl<'a> Batcher<'a> {
    pub(crate) fn new(wanted: &'a Wanted, file: &File, emit: Emit<'a>) -> Result<Self, String> {
        let Wanted { statement: FileScan { locator, columns, .. }, options, schema, .. } = wanted;
        let columns = columns.iter().zip(schema.fields()).map(|(name, field)| {
            let field = field.as_ref().clone().with_name(name);
            if locator.partitions.contains(name) {
                return partitions::value(file, &field).map(Column::Constant);
            }
            let is_declared = options.declared(name).is_some();
            let expected = locator.notations.get(name).copied();
            let currency = locator.currencies.get(name).cloned();
            let builder = Builder::new(field.data_type(), is_declared, expected, currency)?;
            Ok(Column::Read(Box::new(builder)))
        });
        Ok(Self::of(wanted, columns.collect::<Result<_, _>>()?, emit))
    }

    fn of(wanted: &'a Wanted, columns: Vec<Column>, emit: Emit<'a>) -> Self {
        let max_rows = (BATCH_CELLS / columns.len().max(1)).clamp(1, BATCH_ROWS);
        Self { wanted, columns, rows: 0, max_rows, bytes: 0, emit }
    }

    /// Emits the rows so far, if there are any.
    pub(crate) fn flush(&mut self) -> Result<ControlFlow<()>, String> {
        let rows = std::mem::take(&mut self.rows);
        if rows == 0 {
            return Ok(ControlFlow::Continue(()));
        }
        self.bytes = 0;
        let arrays = self.columns.iter_mut().map(|column| match column {
            Column::Read(builder) => builder.finish(rows).map_err(|error| error.to_string()),
            Column::Constant(value) => {
                value.to_array_of_size(rows).map_err(|error| error.to_string())
            }
        });
        let arrays = arrays.collect::<Result<_, _>>()?;
        let shape = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.wanted.schema.clone(), arrays, &shape);
        Ok((self.emit)(batch.map_err(|error| error.to_string())?))
    }
}

impl Sink for Batcher<'_> {
    fn column(&mut self, name: &str) -> Option<usize> {
        let FileScan { columns, locator, .. } = &self.wanted.statement;
        columns.iter().position(|wanted| is_column(wanted, name, &locator.case_sensitive))
    }

    fn cell(&mut self, column: usize, cell: Cell<'_>, _line: u64) -> Result<(), String> {
        let name = &self.wanted.statement.columns[column];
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
        builder.set(self.rows, cell, name, &self.wanted.options)
    }

    fn end_row(&mut self) -> Result<ControlFlow<()>, String> {
        self.rows += 1;
        match self.rows >= self.max_rows || self.bytes >= BATCH_BYTES {
            true => self.flush(),
            false => Ok(ControlFlow::Continue(())),
        }
    }

    fn parallelism(&self) -> Parallelism {
        self.wanted.parallelism
    }

    fn fork(&self) -> Option<Box<dyn Fork>> {
        let columns = self.columns.iter().map(Column::fork).collect::<Option<_>>()?;
        Some(Box::new(Template { wanted: self.wanted.clone(), columns }))
    }

    fn adopt(&mut self, batches: Vec<RecordBatch>) -> Result<ControlFlow<()>, String> {
        Ok(match self.flush()? {
            ControlFlow::Continue(()) => batches.into_iter().try_for_each(&mut self.emit),
            stop => stop,
        })
    }
}

/// A [`Batcher`] without its rows.
struct Template {
    wanted: Wanted,
    columns: Vec<Column>,
}

impl Fork for Template {
    fn collect(
        &self,
        read: &mut dyn FnMut(&mut dyn Sink) -> Option<()>,
    ) -> Option<Vec<RecordBatch>> {
        let (mut batches, mut cells) = (Vec::new(), 0);
        // Short rows of a wide table take far more memory than their text.
        let mut keep = |batch: RecordBatch| {
            cells += batch.num_rows() * batch.num_columns();
            batches.push(batch);
            if cells > BATCH_CELLS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let columns = self.columns.iter().map(Column::fork).collect::<Option<_>>()?;
        let mut batcher = Batcher::of(&self.wanted, columns, &mut keep);
        read(&mut batcher)?;
        batcher.flush().ok()?.continue_value()?;
        let mut pairs = batcher.columns.iter().zip(&self.columns);
        let is_unchanged = pairs.all(|(after, before)| after.reads_like(before));
        is_unchanged.then_some(batches)
    }
}
