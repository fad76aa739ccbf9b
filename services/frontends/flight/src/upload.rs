//! Reads the rows of parameters that a client sends, and enforces the size limits.

use arrow_flight::FlightData;
use arrow_flight::decode::FlightRecordBatchStream;
use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::ipc::root_as_message;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tonic::Status;
use tributary_session::{convert, limits, plain_type};

use crate::error::{Error, Result};

type Messages = BoxStream<'static, Result<FlightData, Status>>;

/// `None` if there are no values.
pub(crate) async fn parameter_rows(data: Messages) -> Result<Option<RecordBatch>> {
    let messages = stream::iter(receive(data).await?).map(Ok);
    let batches: Vec<_> = FlightRecordBatchStream::new_from_flight_data(messages)
        .try_collect()
        .await
        .map_err(|error| Error::invalid(format!("cannot read the parameters: {error}")))?;
    let Some(first) = batches.first().filter(|first| first.num_columns() > 0) else {
        return Ok(None);
    };
    let rows = batches.iter().map(RecordBatch::num_rows).fold(0, usize::saturating_add);
    if rows > limits::PARAMETER_ROWS {
        return Err(Error::over_limit("rows of parameters", limits::PARAMETER_ROWS));
    }
    check_plain_size(&batches)?;
    Ok(Some(concat_batches(first.schema_ref(), &batches)?))
}

/// Collects the messages that hold Arrow data. Some clients send the descriptor separately.
async fn receive(mut data: Messages) -> Result<Vec<FlightData>> {
    let (mut messages, mut bytes) = (Vec::new(), 0);
    while let Some(message) = data.try_next().await? {
        count(&mut bytes, message.data_header.len())?;
        count(&mut bytes, message.data_body.len().max(unpacked_size(&message).unwrap_or(0)))?;
        if !message.data_header.is_empty() {
            let app_metadata = Bytes::new();
            messages.push(FlightData { flight_descriptor: None, app_metadata, ..message });
        }
    }
    Ok(messages)
}

/// Each compressed buffer starts with its uncompressed size, which the decoder allocates unchecked.
fn unpacked_size(message: &FlightData) -> Option<usize> {
    let header = root_as_message(&message.data_header).ok()?;
    let batch =
        header.header_as_record_batch().or_else(|| header.header_as_dictionary_batch()?.data())?;
    batch.compression()?;
    let sizes =
        batch.buffers()?.iter().filter(|buffer| buffer.length() != 0).filter_map(|buffer| {
            let bytes = message.data_body.get(usize::try_from(buffer.offset()).ok()?..)?;
            usize::try_from(i64::from_le_bytes(*bytes.first_chunk()?)).ok()
        });
    Some(sizes.fold(0, usize::saturating_add))
}

/// Checks the decoded size, since a dictionary or a view stores a repeated long value only once.
fn check_plain_size(batches: &[RecordBatch]) -> Result<()> {
    let mut bytes = 0;
    for column in batches.iter().flat_map(RecordBatch::columns) {
        let plain = plain_type(column.data_type());
        if plain != *column.data_type() {
            for row in 0..column.len() {
                let value = convert(&column.slice(row, 1), &plain)?;
                count(&mut bytes, value.to_data().get_slice_memory_size()?)?;
            }
        }
    }
    Ok(())
}

fn count(bytes: &mut usize, more: usize) -> Result<()> {
    *bytes = bytes.saturating_add(more);
    if *bytes > limits::PARAMETER_BYTES {
        return Err(Error::over_limit("bytes of parameters", limits::PARAMETER_BYTES));
    }
    Ok(())
}
