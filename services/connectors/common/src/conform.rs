//! Gives the Arrow batches that an engine sends the schema that the plan expects.

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use tributary_connector_api::{Fault, Read};

use crate::ConnectorError;
use crate::arrow_types::{digits, plain, widen};

/// An error of `convert` completes a sentence that starts with the column's name.
pub fn conform(
    batch: &RecordBatch,
    read: &Read,
    convert: impl Fn(&ArrayRef, &DataType) -> Result<ArrayRef, String>,
) -> Result<RecordBatch, ConnectorError> {
    let columns = read.schema.fields().iter().zip(batch.columns()).enumerate();
    let columns = columns.map(|(at, (field, values))| {
        convert(values, field.data_type()).map_err(|why| {
            let origin = read.origins.get(at).unwrap_or(field.name());
            ConnectorError::new(Fault::Value, format!("{origin} {why}"))
        })
    });
    let shape = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(
        read.schema.clone(),
        columns.collect::<Result<_, _>>()?,
        &shape,
    )
    .map_err(|error| ConnectorError::new(Fault::Value, error))
}

/// A cast that changes no value.
pub fn exact_cast(values: &ArrayRef, wanted: &DataType) -> Result<ArrayRef, String> {
    let sent = plain(values.data_type());
    // The cast fails on a value that is out of range, but it would round one.
    let scale = |of: &_| digits(of).map(|(_, scale)| scale);
    let keeps_places = scale(&sent).zip(scale(wanted)).is_some_and(|(sent, wanted)| sent <= wanted);
    if !keeps_places && widen(&sent, &plain(wanted)) != Some(plain(wanted)) {
        return Err(format!("came as {sent}, and was {wanted} at the DataSource's last refresh"));
    }
    cast_with_options(values, wanted, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(|error| format!("cannot be read as {wanted}: {error}"))
}
