//! A table's columns as they are stored, its key, and its order.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, RecordBatch, new_empty_array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use itertools::Itertools;
use tributary_catalog::{Column, Table};
use tributary_copies::types;

use crate::error::{Error, Result};

pub(crate) struct Layout {
    /// If it is followed, its `primary_key` is the key by which the log finds rows, or else empty.
    pub table: Table,
    /// The columns that find a row: the primary key, or else all.
    pub key: Vec<usize>,
    /// The first column of the primary key, if it is a number or a time. A random key such as a
    /// uuid would only scatter the rows, which often come in the order of time.
    pub(super) sorted_by: Option<usize>,
    pub(super) schema: SchemaRef,
}

impl Layout {
    pub(crate) fn new(table: Table) -> Result<Self> {
        let field = |Column { name, data_type, .. }: &Column| {
            let unfit = || {
                Error::Content(format!(
                    "its column {name:?} is {data_type}, which cannot be stored"
                ))
            };
            types::column(name, data_type).ok_or_else(unfit)?;
            let stored = types::stored(&new_empty_array(data_type))?;
            Ok(Field::new(name, stored.data_type().clone(), true))
        };
        let fields: Result<Vec<_>> = table.columns.iter().map(field).collect();
        let is_whole = table.primary_key.iter().all(|at| *at < table.columns.len());
        if table.columns.is_empty() || !is_whole {
            return Err(Error::Content("it lacks its columns".to_owned()));
        }
        let sorted_by = table.primary_key.first().copied();
        Ok(Self {
            key: if table.primary_key.is_empty() {
                (0..table.columns.len()).collect()
            } else {
                table.primary_key.clone()
            },
            sorted_by: sorted_by.filter(|at| types::has_range(&table.columns[*at].data_type)),
            schema: Arc::new(Schema::new(fields?)),
            table,
        })
    }

    pub(super) fn is_key_unique(&self) -> bool {
        !self.table.primary_key.is_empty()
    }

    /// Takes the source's rows, and keeps no more memory than they need.
    pub(super) fn stored(&self, rows: RecordBatch) -> Result<RecordBatch> {
        let (_, columns, _) = rows.into_parts();
        let mut columns = stored_columns(columns)?;
        columns.iter_mut().for_each(Array::shrink_to_fit);
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }
}

pub(super) fn stored_columns(columns: Vec<ArrayRef>) -> Result<Vec<ArrayRef>> {
    Ok(columns.into_iter().map(|it| types::stored(&it)).try_collect()?)
}

/// The values of a column that has a range, in its own units.
pub(super) fn units(column: &ArrayRef) -> Result<Int64Array> {
    let numbers = match column.data_type() {
        DataType::Date32 => cast(&cast(column, &DataType::Int32)?, &DataType::Int64)?,
        _ => cast(column, &DataType::Int64)?,
    };
    Ok(numbers.as_primitive().clone())
}

pub(super) fn bytes_of(rows: &RecordBatch) -> usize {
    let bytes = |it: &ArrayRef| it.to_data().get_slice_memory_size().unwrap_or_default();
    rows.columns().iter().map(bytes).sum()
}
