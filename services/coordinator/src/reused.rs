//! The small results of an attempt that was given up for a better plan.
//!
//! A small result is what showed the first plan to be wrong, and it may have taken a long scan to
//! find. The next attempt starts from its rows, and does not ask for them again.

use std::collections::HashMap;

use datafusion::arrow::array::RecordBatch;
use tributary_optimizer::{Placement, Remote};

/// Whole results, each with its statement.
#[derive(Clone, Default)]
pub(crate) struct ReusedResults(Vec<(Remote, Vec<RecordBatch>)>);

impl ReusedResults {
    /// `results` are by node id.
    pub(crate) fn add(&mut self, placement: &Placement, results: Vec<(usize, Vec<RecordBatch>)>) {
        for (id, batches) in results {
            let remote = placement.remotes().find(|(node, _)| node.id == id);
            self.0.extend(remote.map(|(_, remote)| (remote.clone(), batches)));
        }
    }

    /// By node id: the rows that a plan need not ask for.
    pub(crate) fn for_plan(&self, placement: &Placement) -> HashMap<usize, Vec<RecordBatch>> {
        let remotes = placement.remotes();
        remotes
            .filter_map(|(node, it)| Some((node.id, self.rows(placement, it)?.to_vec())))
            .collect()
    }

    /// `None` if the plan has another statement for that engine, which would see a later snapshot.
    fn rows(&self, placement: &Placement, remote: &Remote) -> Option<&[RecordBatch]> {
        let (_, batches) = self.0.iter().find(|(ended, _)| {
            ended.engine == remote.engine && ended.statement.text == remote.statement.text
        })?;
        let statements = placement.remotes().filter(|(_, it)| it.engine == remote.engine).count();
        (statements == 1 && remote.statement.runtime_filter.is_none()).then_some(batches)
    }

    /// The estimated time of a plan that starts from these rows.
    pub(crate) fn seconds_of(&self, placement: &Placement) -> f64 {
        let spared = placement.remotes().filter(|(_, it)| self.rows(placement, it).is_some());
        placement.seconds - spared.map(|(_, it)| it.seconds).fold(0.0, f64::max)
    }
}
