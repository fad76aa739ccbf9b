//! A result that is read a few rows at a time. Its query waits while nobody reads.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use tributary_session::postgres::Assignment;

use crate::error::Result;
use crate::statement::Columns;

/// About how much of a batch is encoded at once.
const SLICE_BYTES: usize = 128 << 10;
/// How long a query may take to end by itself, if its client has read all the rows so far.
const END_TIMEOUT: Duration = Duration::from_millis(100);

type Batches = BoxStream<'static, tributary_session::Result<RecordBatch>>;

pub(crate) struct Cursor {
    pub columns: Columns,
    /// What the query's calls of `set_config` ask for, until its first row.
    pub assignments: Vec<Assignment>,
    /// How many rows have been taken.
    pub position: u64,
    /// `None` once the query has ended. The mutex is never locked, and only makes the type `Sync`.
    batches: Option<Mutex<Batches>>,
    /// The rows of a batch that have not been taken.
    unread: Option<RecordBatch>,
    rows_per_slice: usize,
    is_waiting: bool,
}

impl Cursor {
    pub(crate) fn new(columns: Columns, batches: Batches, assignments: Vec<Assignment>) -> Self {
        let batches = Some(Mutex::new(batches));
        Self {
            columns,
            assignments,
            position: 0,
            batches,
            unread: None,
            rows_per_slice: 1,
            is_waiting: false,
        }
    }

    pub(crate) fn of_batch(columns: Columns, batch: RecordBatch) -> Self {
        Self::new(columns, futures::stream::iter([Ok(batch)]).boxed(), Vec::new())
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.batches.is_none()
    }

    /// At least one row and at most `limit`, or `None` at the end.
    pub(crate) async fn next(&mut self, limit: u64) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.unread.take().filter(|it| it.num_rows() > 0) {
                let rows = batch.num_rows().min(self.rows_per_slice);
                let rows = rows.min(limit.try_into().unwrap_or(usize::MAX));
                self.position += rows as u64;
                if rows == batch.num_rows() {
                    return Ok(Some(batch));
                }
                self.unread = Some(batch.slice(rows, batch.num_rows() - rows));
                return Ok(Some(batch.slice(0, rows)));
            }
            let Some(batches) = &mut self.batches else { return Ok(None) };
            self.is_waiting = true;
            let batch =
                batches.get_mut().unwrap_or_else(PoisonError::into_inner).try_next().await?;
            self.is_waiting = false;
            match &batch {
                Some(batch) => self.rows_per_slice = rows_per_slice(batch),
                None => self.batches = None,
            }
            self.unread = batch;
        }
    }
}

/// A batch may be a small part of large buffers, so only its own part of them is counted.
fn rows_per_slice(batch: &RecordBatch) -> usize {
    let bytes = |it: &ArrayRef| {
        it.to_data().get_slice_memory_size().unwrap_or_else(|_| it.get_array_memory_size())
    };
    match batch.num_rows() {
        ..=1 => 1,
        rows => {
            (SLICE_BYTES * rows / batch.columns().iter().map(bytes).sum::<usize>().max(1)).max(1)
        }
    }
}

/// Drivers often ask for exactly one row, and close the portal without seeing its end. Such a query
/// has not been cancelled, and its source's connection can be used again.
impl Drop for Cursor {
    fn drop(&mut self) {
        let is_at_end_of_batch = self.position > 0 && self.unread.is_none() && !self.is_waiting;
        if let Some(batches) = self.batches.take().filter(|_| is_at_end_of_batch) {
            let mut batches = batches.into_inner().unwrap_or_else(PoisonError::into_inner);
            tokio::spawn(async move { tokio::time::timeout(END_TIMEOUT, batches.next()).await });
        }
    }
}
