//! Watches for rows that are far wider than the batches were sized for.
//!
//! Many operators collect a batch's number of rows before they pass any on, and count none of them.
//! What such an operator may hold of wide rows is reserved here, at its input. If that is refused, the
//! query fails with the width that it met, and can start again with smaller batches.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::{TryStreamExt, stream};
use tributary_functions::limits::{MAX_VALUE_BYTES, Scope, batch_bytes, check_value, widest_row};

use super::slices::part;
use crate::operators::started::with_schema;
use crate::resources::{MAX_BATCH_BYTES, MIN_WIDE_ROW_BYTES};
use crate::task_context::{QueryContext, pause};

/// The collected rows are copied into one batch, and that by the operators after.
const COPIES: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(super) enum Reader {
    /// It keeps no rows, or counts those that it keeps.
    Streams,
    /// It fills this many batches at a time.
    Gathers(usize),
    /// It may fill a batch with copies of one row.
    Repeats,
}

struct Watch {
    input: SendableRecordBatchStream,
    query: Arc<QueryContext>,
    reader: Reader,
    batch_rows: usize,
    /// Whether nothing has checked the size of the values.
    has_new_values: bool,
    /// A batch with too many rows, and how many of them have been passed on.
    long: Option<(RecordBatch, usize)>,
    rows: usize,
    /// For each wide batch that the reader may still hold, `rows` at its end and its excess bytes.
    wide: VecDeque<(usize, usize)>,
    excess: usize,
    memory: MemoryReservation,
}

/// The rows, with a pause between batches.
pub(super) fn watched(
    input: SendableRecordBatchStream,
    reader: Reader,
    has_new_values: bool,
    context: &TaskContext,
) -> Result<SendableRecordBatchStream> {
    let schema = input.schema();
    let watch = Watch {
        input,
        query: QueryContext::of(context)?,
        reader,
        batch_rows: context.session_config().batch_size(),
        has_new_values,
        long: None,
        rows: 0,
        wide: VecDeque::new(),
        excess: 0,
        memory: MemoryConsumer::new("a batch of wide rows").register(context.memory_pool()),
    };
    let rows =
        stream::try_unfold(watch, async |mut it| Ok(it.next().await?.map(|batch| (batch, it))));
    Ok(with_schema(schema, rows))
}

impl Watch {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let (batch, done) = match self.long.take() {
            Some(long) => long,
            None if let Some(batch) = self.input.try_next().await? => (batch, 0),
            None => return Ok(None),
        };
        // Sources size their batches themselves, and know nothing of what is built from them.
        let is_for_wide_rows = self.batch_rows <= MAX_BATCH_BYTES / MIN_WIDE_ROW_BYTES;
        let left = batch.num_rows() - done;
        let rows = if is_for_wide_rows { left.min(self.batch_rows) } else { left };
        let next = part(&batch, done, rows)?;
        self.long = (rows < left).then_some((batch, done + rows));
        self.count(&next)?;
        pause().await?;
        Ok(Some(next))
    }

    fn count(&mut self, batch: &RecordBatch) -> Result<()> {
        let (rows, bytes) = (batch.num_rows(), batch_bytes(batch));
        if self.has_new_values && bytes > MAX_VALUE_BYTES {
            batch.columns().iter().try_for_each(|it| check_value(widest_row([it])))?;
        }
        let excess = bytes.saturating_sub(rows * (MAX_BATCH_BYTES / self.batch_rows));
        if excess > 0 {
            self.query.saw_wide_rows(bytes / rows.max(1));
        }
        let held = match self.reader {
            Reader::Streams => return Ok(()),
            Reader::Gathers(batches) => {
                let first_held = (self.rows + 1).saturating_sub(batches * self.batch_rows);
                while let Some((_, bytes)) = self.wide.pop_front_if(|it| it.0 <= first_held) {
                    self.excess -= bytes;
                }
                // The batch at hand has been built, whatever the reader does.
                let earlier = self.excess;
                self.rows += rows;
                self.wide.extend((excess > 0).then_some((self.rows, excess)));
                self.excess += excess;
                earlier
            }
            Reader::Repeats => {
                let widest = widest_row(batch.columns());
                self.excess = self.excess.max(widest.saturating_mul(self.batch_rows - 1));
                if self.excess > MAX_BATCH_BYTES {
                    self.query.saw_wide_rows(widest);
                }
                self.excess
            }
        };
        self.memory.try_resize(if held > MAX_BATCH_BYTES { held.saturating_mul(COPIES) } else { 0 })
    }
}
