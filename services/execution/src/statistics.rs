//! Reports each statement's size and time to the coordinator, which may be in another process.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use tributary_proto::StatementEnded;

use crate::actuals::arrow_bytes;

/// The most bytes that are kept of one part of a statement, in case the query is planned again.
const MAX_SMALL_RESULT_BYTES: usize = 1 << 20;

/// Called when a part of a statement ends. It also gets the rows, if they are few and the statement
/// ran in this process.
pub type StatisticsCallback = Arc<dyn Fn(StatementEnded, Option<Vec<RecordBatch>>) + Send + Sync>;

/// Reports on one of the parts that a node was divided into.
pub(crate) struct StatisticsReporter {
    pub(crate) on_statement_end: StatisticsCallback,
    pub(crate) node: usize,
    pub(crate) parts: usize,
}

impl StatisticsReporter {
    /// `time` is `None` if our reader slowed the statement down.
    pub(crate) fn ended(&self, rows: usize, time: Option<Duration>, result: SmallResult) {
        let [node, parts, rows] = [self.node, self.parts, rows].map(|it| it as u64);
        let seconds = time.map(|it| it.as_secs_f64());
        (self.on_statement_end)(StatementEnded { node, parts, rows, seconds }, result.batches);
    }
}

/// The rows that a running statement has given, for as long as they are few.
pub(crate) struct SmallResult {
    batches: Option<Vec<RecordBatch>>,
    bytes: usize,
}

impl SmallResult {
    pub(crate) fn new() -> Self {
        Self { batches: Some(Vec::new()), bytes: 0 }
    }

    pub(crate) fn push(&mut self, batch: &RecordBatch) {
        if let Some(batches) = &mut self.batches {
            batches.push(batch.clone());
            self.bytes += arrow_bytes(batch);
        }
        self.batches.take_if(|_| self.bytes > MAX_SMALL_RESULT_BYTES);
    }
}
