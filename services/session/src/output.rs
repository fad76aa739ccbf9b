//! Converts results to types that every client can read, with the column names the user chose.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use tributary_functions::decimal::{ROUNDED, UNSCALED, UNSCALED_KEY};

use crate::Result;

/// Every column is nullable, since a plan's nullability varies with its parameters and placement.
pub(crate) fn result_schema(planned: &Schema, names: &[String], unscaled: &[bool]) -> SchemaRef {
    let field = |((field, name), is_unscaled): ((&FieldRef, &String), &bool)| {
        let is_marked = *is_unscaled && matches!(field.data_type(), DataType::Decimal128(..));
        let mark = is_marked.then(|| (UNSCALED_KEY.to_owned(), "true".to_owned()));
        Field::new(name, plain_type(field.data_type()), true)
            .with_metadata(mark.into_iter().collect())
    };
    let fields = planned.fields().iter().zip(names).zip(unscaled);
    Arc::new(Schema::new(fields.map(field).collect::<Vec<_>>()))
}

/// A table's columns, with the types that they have in a result.
pub(crate) fn shown_columns(table: &Schema) -> SchemaRef {
    let field = |it: &FieldRef| it.as_ref().clone().with_data_type(shown_type(it.data_type()));
    Arc::new(Schema::new(table.fields().iter().map(field).collect::<Vec<_>>()))
}

pub(crate) fn shown_type(column: &DataType) -> DataType {
    match column {
        DataType::Decimal256(..) | DataType::List(_) => plain_type(column),
        other => other.clone(),
    }
}

/// The same values without view, dictionary or run-end encodings, which many clients cannot read.
pub fn plain_type(data_type: &DataType) -> DataType {
    let plain = |field: &FieldRef| {
        Arc::new(field.as_ref().clone().with_data_type(plain_type(field.data_type())))
    };
    match data_type {
        DataType::Utf8View | DataType::LargeUtf8 => DataType::Utf8,
        DataType::BinaryView | DataType::LargeBinary => DataType::Binary,
        DataType::Decimal32(precision, scale) | DataType::Decimal64(precision, scale) => {
            DataType::Decimal128(*precision, *scale)
        }
        &UNSCALED => ROUNDED,
        DataType::Dictionary(_, values) => plain_type(values),
        DataType::RunEndEncoded(_, values) => plain_type(values.data_type()),
        DataType::List(item) | DataType::ListView(item) => DataType::List(plain(item)),
        DataType::LargeList(item) | DataType::LargeListView(item) => {
            DataType::LargeList(plain(item))
        }
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(plain(item), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(plain).collect()),
        DataType::Map(entries, sorted) => DataType::Map(plain(entries), *sorted),
        other => other.clone(),
    }
}

/// Copies nothing if the type is already right, and fails rather than make a value NULL.
pub fn convert(column: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if column.data_type() == to {
        return Ok(column.clone());
    }
    Ok(cast_with_options(column, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

pub(crate) fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = batch.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| convert(column, field.data_type()));
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns.collect::<Result<_>>()?,
        &options,
    )?)
}
