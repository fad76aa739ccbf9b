//! The types of a statement's parameters, and the values that a client binds to them.

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field, Schema};
use datafusion::scalar::ScalarValue;

use crate::output::{convert, plain_type};
use crate::{Error, Result};

/// `inferred` has each parameter's type from the first use that implies one. The default is text.
pub(crate) fn schema(inferred: &[Option<DataType>], count: usize) -> Schema {
    let field = |at: usize| {
        let data_type =
            inferred.get(at).and_then(Option::as_ref).map_or(DataType::Utf8, plain_type);
        Field::new(format!("${}", at + 1), data_type, true)
    };
    Schema::new((0..count).map(field).collect::<Vec<_>>())
}

/// Typed NULLs in place of parameter values, to find the result's type before values are bound.
pub(crate) fn nulls(types: &Schema) -> Result<Vec<ScalarValue>> {
    types.fields().iter().map(|field| Ok(field.data_type().try_into()?)).collect()
}

/// Casts NULLs and text to the inferred type. Any other value keeps its type, as a literal would:
/// casting the 1.5 of `quantity < ?` to an integer would change the answer.
pub fn adapt(values: &RecordBatch, types: &Schema) -> Result<RecordBatch> {
    if values.num_columns() != types.fields().len() {
        return Err(wrong_count(types.fields().len(), values.num_columns()));
    }
    let mut columns = Vec::new();
    for (column, field) in values.columns().iter().zip(types.fields()) {
        let given = plain_type(column.data_type());
        let wanted = match (&given, field.data_type()) {
            (DataType::Null, inferred) => inferred.clone(),
            (_, DataType::Utf8) => given,
            // The binder reads such text, since it knows PostgreSQL's spellings and the time zone.
            (DataType::Utf8, inferred) if inferred.is_temporal() => given,
            (DataType::Utf8, inferred) if inferred.is_decimal() => exact_decimal(column)?,
            (DataType::Utf8, inferred) => inferred.clone(),
            _ => given,
        };
        let column = convert(column, &wanted)
            .map_err(|error| Error::invalid(format!("parameter {}: {error}", field.name())))?;
        columns.push((field.name(), column));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// A decimal type that rounds none of these texts.
fn exact_decimal(texts: &ArrayRef) -> Result<DataType> {
    let texts = convert(texts, &DataType::Utf8)?;
    let fractions =
        texts.as_string::<i32>().iter().flatten().filter_map(|text| text.split_once('.'));
    let scale = fractions.map(|(_, digits)| digits.len()).max().unwrap_or(0);
    Ok(DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale.try_into().unwrap_or(i8::MAX)))
}

pub(crate) fn rows(values: &RecordBatch) -> Result<Vec<Vec<ScalarValue>>> {
    let row = |at| {
        let columns = values.columns().iter();
        columns.map(|column| Ok(ScalarValue::try_from_array(column, at)?)).collect()
    };
    (0..values.num_rows()).map(row).collect()
}

pub(crate) fn wrong_count(wanted: usize, given: usize) -> Error {
    Error::invalid(format!("the statement has {wanted} parameters, and {given} values were bound"))
}
