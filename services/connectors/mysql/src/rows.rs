//! A statement's rows, as batches.

use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{
    DataType, DurationMicrosecondType, TimeUnit, TimestampNanosecondType,
};
use futures::{Stream, stream};
use mysql_async::Row;
use tributary_connector_api::{Fault, Read};
use tributary_connector_common::decode::{self, Batcher, Decoder, Value, text};
use tributary_connector_common::{ConnectorError, LockTimeout};

use crate::session::{Server, Session};

pub(crate) async fn read(
    server: &Arc<Server>,
    read: &Read,
) -> Result<impl Stream<Item = Result<RecordBatch, ConnectorError>> + use<>, ConnectorError> {
    let fields = read.schema.fields().iter();
    let rows = Rows {
        batcher: Batcher::new(read, decoder)?,
        has_date: fields.map(|field| super::types::has_date(field.data_type())).collect(),
        session: Session::run(server, &read.comment_id(), &read.request.text(), LockTimeout::step)
            .await?,
    };
    Ok(stream::try_unfold(rows, |mut rows| async {
        Ok(rows.next_batch().await?.map(|batch| (batch, rows)))
    }))
}

struct Rows {
    session: Session,
    batcher: Batcher,
    /// For each column, whether its values may be zero dates.
    has_date: Vec<bool>,
}

impl Rows {
    async fn next_batch(&mut self) -> Result<Option<RecordBatch>, ConnectorError> {
        while !self.batcher.is_full()
            && let Some(row) = self.session.next().await?
        {
            self.push(&row)?;
        }
        self.batcher.finish()
    }

    fn push(&mut self, row: &Row) -> Result<(), ConnectorError> {
        let mut bytes = 0;
        for (column, &has_date) in self.has_date.iter().enumerate() {
            let value = match row.as_ref(column) {
                Some(mysql_async::Value::NULL) => None,
                Some(mysql_async::Value::Bytes(text)) if has_date && is_zero_date(text) => None,
                Some(mysql_async::Value::Bytes(text)) => Some(Value::Text(text)),
                _ => return Err(ConnectorError::new(Fault::Statement, "a row lacks a column")),
            };
            bytes += value.map_or(0, Value::size);
            self.batcher.push(column, value)?;
        }
        self.batcher.end_row(bytes);
        Ok(())
    }
}

/// Whether the month or the day is 0.
fn is_zero_date(text: &[u8]) -> bool {
    text.get(4..8) == Some(b"-00-") || text.get(7..10) == Some(b"-00")
}

pub(crate) fn decoder(data_type: &DataType) -> Option<Box<dyn Decoder>> {
    Some(match data_type {
        DataType::Boolean => decode::boolean(|value| match value.text()? {
            [digit @ (b'0' | b'1')] => Some(*digit == b'1'),
            _ => None,
        }),
        DataType::Binary => decode::bytes(|value, to| to.write_all(value.text()?).ok()),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            decode::primitive::<TimestampNanosecondType>(data_type, |value| {
                text::timestamp(value.text()?)?.checked_mul(1000)
            })
        }
        DataType::Duration(TimeUnit::Microsecond) => {
            decode::primitive::<DurationMicrosecondType>(data_type, |value| {
                text::duration(value.text()?)
            })
        }
        _ => return decode::from_text(data_type),
    })
}
