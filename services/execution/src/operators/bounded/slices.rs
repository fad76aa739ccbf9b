//! Computes expressions over as many rows of a batch at a time as their values leave room for.

use datafusion::arrow::array::{RecordBatch, UInt64Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::common::{Result, internal_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;
use tributary_functions::limits::{Sliced, in_slice};

use crate::resources::{MAX_BATCH_BYTES, batch_bytes};
use crate::task_context::pause;

/// The values that one slice needs on the way may take this many times the bytes of a batch.
const BATCHES_IN_A_SLICE: usize = 4;

pub(super) struct Slices {
    input: SendableRecordBatchStream,
    /// The batch at hand, and how many of its rows are done.
    batch: Option<(RecordBatch, usize)>,
    max_rows: usize,
    max_bytes: usize,
    /// Covers the latest slice's values, until the next is asked for.
    memory: Option<MemoryReservation>,
}

impl Slices {
    pub(super) fn new(input: SendableRecordBatchStream, context: &TaskContext) -> Self {
        let max_bytes = BATCHES_IN_A_SLICE * batch_bytes(&**context.memory_pool());
        let max_bytes = max_bytes.clamp(MAX_BATCH_BYTES / 4, MAX_BATCH_BYTES);
        Self { input, batch: None, max_rows: usize::MAX, max_bytes, memory: None }
    }

    /// Waits until there are rows to compute. `false` at the end of the input.
    pub(super) async fn has_rows(&mut self) -> Result<bool> {
        self.memory = None;
        if self.batch.is_some() {
            pause().await?;
        }
        while self.batch.is_none() {
            let Some(batch) = self.input.try_next().await? else { return Ok(false) };
            self.batch = (batch.num_rows() > 0).then_some((batch, 0));
        }
        Ok(true)
    }

    /// The next rows, and what `compute` makes of them.
    pub(super) fn next<T>(
        &mut self,
        compute: impl Fn(&RecordBatch) -> Result<T>,
    ) -> Result<(RecordBatch, T)> {
        while let Some((batch, done)) = &mut self.batch {
            let rows = self.max_rows.min(batch.num_rows() - *done);
            let slice = part(batch, *done, rows)?;
            let max_bytes = if rows > 1 { self.max_bytes } else { usize::MAX };
            let Some(Sliced { value, peak_bytes, memory }) =
                in_slice(max_bytes, || compute(&slice))?
            else {
                self.max_rows = rows.div_ceil(4);
                continue;
            };
            if peak_bytes < self.max_bytes / 4 && rows == self.max_rows {
                self.max_rows *= 2;
            }
            *done += rows;
            self.batch.take_if(|(batch, done)| *done == batch.num_rows());
            self.memory = memory;
            return Ok((slice, value));
        }
        internal_err!("there are no rows to compute")
    }
}

/// Some rows of a batch. They are copied, or operators would count the whole batch for each part.
pub(super) fn part(batch: &RecordBatch, start: usize, rows: usize) -> Result<RecordBatch> {
    if rows == batch.num_rows() || batch.num_columns() == 0 {
        return Ok(batch.slice(start, rows));
    }
    Ok(take_record_batch(
        batch,
        &UInt64Array::from_iter_values(start as u64..(start + rows) as u64),
    )?)
}
