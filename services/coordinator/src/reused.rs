//! The small results of an attempt that was given up for a better plan.
//!
//! An unexpectedly small result is what showed the first plan to be wrong, and it may have taken a
//! long scan. The next attempt reuses its rows instead of running the statement again.

use std::collections::HashMap;

use datafusion::arrow::array::RecordBatch;
use tributary_optimizer::{Placement, Remote};

/// Complete results, each with the statement that produced it.
#[derive(Clone, Default)]
pub(crate) struct ReusedResults(Vec<(Remote, Vec<RecordBatch>)>);

impl ReusedResults {
    /// Each result is paired with the id of its node in `placement`.
    pub(crate) fn add(&mut self, placement: &Placement, results: Vec<(usize, Vec<RecordBatch>)>) {
        for (id, batches) in results {
            let remote = placement.remotes().find(|(node, _)| node.id == id);
            self.0.extend(remote.map(|(_, remote)| (remote.clone(), batches)));
        }
    }

    /// The saved rows that the plan can use instead of running statements, by node id.
    pub(crate) fn for_plan(&self, placement: &Placement) -> HashMap<usize, Vec<RecordBatch>> {
        let remotes = placement.remotes();
        remotes
            .filter_map(|(node, it)| Some((node.id, self.rows(placement, it)?.to_vec())))
            .collect()
    }

    /// The saved rows of `remote`. Returns `None` if the plan has another statement for the same
    /// engine, because that statement would see a later snapshot.
    fn rows(&self, placement: &Placement, remote: &Remote) -> Option<&[RecordBatch]> {
        let (_, batches) = self.0.iter().find(|(ended, _)| {
            ended.engine == remote.engine && ended.statement.text == remote.statement.text
        })?;
        let statements = placement.remotes().filter(|(_, it)| it.engine == remote.engine).count();
        (statements == 1 && remote.statement.runtime_filter.is_none()).then_some(batches)
    }

    /// The plan's estimated time if it reuses the saved rows.
    pub(crate) fn seconds_of(&self, placement: &Placement) -> f64 {
        let spared = placement.remotes().filter(|(_, it)| self.rows(placement, it).is_some());
        placement.seconds - spared.map(|(_, it)| it.seconds).fold(0.0, f64::max)
    }
}
