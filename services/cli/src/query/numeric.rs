//! A `numeric` without a scale is printed with no trailing zeros.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, StringArray, make_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::{ArrayFormatter, DisplayIndex, FormatOptions, FormatResult};
use tributary_functions::decimal::{ROUNDED, UNSCALED_KEY, trimmed};

/// The schema in which every `numeric` without a scale has the Arrow type that marks it as such.
pub(super) fn printed_schema(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().map(|it| match it.metadata().contains_key(UNSCALED_KEY) {
        true => Arc::new(it.as_ref().clone().with_data_type(ROUNDED)),
        false => Arc::clone(it),
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// The batch's columns under the names and types of `schema`.
pub(super) fn conformed(
    batch: &RecordBatch,
    schema: &SchemaRef,
) -> Result<RecordBatch, ArrowError> {
    let columns = batch.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    RecordBatch::try_new(Arc::clone(schema), columns.collect::<Result<Vec<ArrayRef>, _>>()?)
}

pub(super) fn formatter<'a>(
    array: &dyn Array,
    options: &FormatOptions<'a>,
) -> Result<ArrayFormatter<'a>, ArrowError> {
    Ok(of_texts(trimmed(&make_array(array.to_data()))?, options))
}

/// A formatter for values that have been printed already.
pub(super) fn of_texts<'a>(texts: StringArray, options: &FormatOptions<'a>) -> ArrayFormatter<'a> {
    ArrayFormatter::new(Box::new(Texts { texts, null: options.null() }), options.safe())
}

struct Texts<'a> {
    texts: StringArray,
    null: &'a str,
}

impl DisplayIndex for Texts<'_> {
    fn write(&self, row: usize, out: &mut dyn Write) -> FormatResult {
        Ok(out.write_str(if self.texts.is_null(row) {
            self.null
        } else {
            self.texts.value(row)
        })?)
    }
}
