//! The small results of an attempt that was given up for a better plan.
//!
//! It is such a result that shows the first plan to be wrong, and it may have taken a long scan to
//! find. The next attempt starts from its rows, and does not ask for them again.

use datafusion::arrow::array::RecordBatch;
use tributary_optimizer::{Placement, Remote};

use crate::actuals::arrow_bytes;

/// For one part of a statement.
const MOST_BYTES: usize = 1 << 20;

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
        self.batches.take_if(|_| self.bytes > MOST_BYTES);
    }

    pub(crate) fn finish(self) -> Option<Vec<RecordBatch>> {
        self.batches
    }
}

/// Whole results, each with its statement.
#[derive(Clone, Default)]
pub(crate) struct Salvage(Vec<(Remote, Vec<RecordBatch>)>);

impl Salvage {
    /// `results` are by node id.
    pub(crate) fn add(&mut self, placement: &Placement, results: Vec<(usize, Vec<RecordBatch>)>) {
        for (id, batches) in results {
            let remote = placement.remotes().find(|(node, _)| node.id == id);
            self.0.extend(remote.map(|(_, remote)| (remote.clone(), batches)));
        }
    }

    /// `None` if the plan has another statement for that engine, which would see a later snapshot.
    pub(crate) fn rows(&self, placement: &Placement, remote: &Remote) -> Option<&[RecordBatch]> {
        let (_, batches) = self.0.iter().find(|(ended, _)| {
            ended.engine == remote.engine && ended.statement.text == remote.statement.text
        })?;
        let statements = placement.remotes().filter(|(_, it)| it.engine == remote.engine).count();
        (statements == 1 && remote.statement.hole.is_none()).then_some(batches)
    }

    /// The estimated time of a plan that starts from these rows.
    pub(crate) fn seconds_of(&self, placement: &Placement) -> f64 {
        let spared = placement.remotes().filter(|(_, it)| self.rows(placement, it).is_some());
        placement.seconds - spared.map(|(_, it)| it.seconds).fold(0.0, f64::max)
    }
}
