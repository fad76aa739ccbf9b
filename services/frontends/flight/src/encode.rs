//! Batches and schemas as bytes.

use arrow_flight::{FlightData, IpcMessage, SchemaAsIpc};
use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::{
    DictionaryTracker, IpcDataGenerator, IpcWriteContext, IpcWriteOptions, StreamWriter,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tonic::Status;
use tributary_session::Rows;

use crate::error::{Error, Result};

/// gRPC clients refuse 4 MiB by default. The difference is room for the message's own fields.
const MESSAGE_BYTES: usize = (4 << 20) - 1024;

/// Encodes the schema, the batches and any profile. Dictionary types are not supported.
pub(crate) fn messages(rows: Rows) -> BoxStream<'static, Result<FlightData, Status>> {
    let schema = SchemaAsIpc::new(&rows.schema, &IpcWriteOptions::default()).into();
    let batches = rows.batches.map(|batch| {
        let mut messages = Vec::new();
        encode(&batch?, &mut messages)?;
        Ok::<_, Error>(stream::iter(messages).map(Ok::<_, Error>))
    });
    let last = stream::iter(rows.profile).filter_map(async |profile| {
        let report = serde_json::to_vec(&profile.take_report()?).ok()?;
        Some(Ok(FlightData::new().with_app_metadata(report)))
    });
    stream::iter([Ok(schema)])
        .chain(batches.try_flatten())
        .chain(last)
        .map_err(Status::from)
        .boxed()
}

/// Splits a batch by its encoded size, since an estimate misjudges slices and uneven rows.
fn encode(batch: &RecordBatch, messages: &mut Vec<FlightData>) -> Result<()> {
    let rows = batch.num_rows();
    if rows == 0 {
        return Ok(());
    }
    let (_, encoded) = IpcDataGenerator::default().encode(
        batch,
        &mut DictionaryTracker::new(false),
        &IpcWriteOptions::default(),
        &mut IpcWriteContext::default(),
    )?;
    let size = encoded.ipc_message.len() + encoded.arrow_data.len();
    if size <= MESSAGE_BYTES || rows == 1 {
        messages.push(encoded.into());
        return Ok(());
    }
    drop(encoded);
    let step = rows.div_ceil(size.div_ceil(MESSAGE_BYTES / 2));
    (0..rows)
        .step_by(step)
        .try_for_each(|at| encode(&batch.slice(at, step.min(rows - at)), messages))
}

pub(crate) fn schema_bytes(schema: &Schema) -> Result<Bytes> {
    let IpcMessage(bytes) = SchemaAsIpc::new(schema, &IpcWriteOptions::default()).try_into()?;
    Ok(bytes)
}

pub(crate) fn batch_bytes(batch: &RecordBatch) -> Result<Vec<u8>> {
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(batch)?;
    Ok(writer.into_inner()?)
}

/// The reverse of [`batch_bytes`]. Empty input gives `None`.
pub(crate) fn batch_from(bytes: &[u8]) -> Result<Option<RecordBatch>> {
    match bytes {
        [] => Ok(None),
        _ => Ok(StreamReader::try_new(bytes, None)?.next().transpose()?),
    }
}
