//! The source connections that one run may use. They stay in the planner, which lends one to each
//! statement, wherever that runs.

mod allotment;
mod holder;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::common::Result;
use futures::future::try_join_all;
use itertools::Itertools;
use tributary_connector_api::TableRef;
use tributary_optimizer::Remote;

pub use allotment::{Allotment, Needs};
pub(crate) use allotment::{Borrower, Loan};

/// Dropping it gives back every connection that no statement is using.
#[derive(Default)]
pub struct Connections {
    /// Each engine that the plan sends statements to, by name.
    pub engines: BTreeMap<String, Arc<Allotment>>,
    /// The best number of statements to divide each remote node into, by node id.
    pub parts: BTreeMap<usize, usize>,
    /// The same for each node that takes keys, should they be so many that it reads every row.
    pub fallback_parts: BTreeMap<usize, usize>,
}

impl Connections {
    /// Lets all the statements for one engine see the same rows, if the engine can do that.
    pub(crate) async fn open_snapshots(&self) -> Result<()> {
        try_join_all(self.engines.values().map(|it| it.prepare()).collect_vec()).await?;
        Ok(())
    }

    /// The greatest number of processes that can each have a connection to every engine.
    pub(crate) fn max_processes(&self) -> usize {
        self.engines.values().map(|it| it.lendable()).min().unwrap_or(usize::MAX)
    }

    /// Into how many statements to divide a remote node.
    pub(crate) fn parts(&self, node: usize, remote: &Remote, distributed: bool) -> usize {
        match (self.engines.get(&remote.engine), self.parts.get(&node)) {
            (Some(held), Some(parts)) if self.can_divide(remote) => {
                let holder = usize::from(held.has_snapshot() && !distributed);
                (held.lendable() + holder).min(*parts)
            }
            _ => 1,
        }
    }

    /// Whether this statement can be divided into several without reading a row twice or missing one.
    pub(crate) fn can_divide(&self, remote: &Remote) -> bool {
        let is_safe = |it: &Arc<Allotment>| {
            it.has_snapshot() || !it.needs.connector.dialect().slices_need_snapshot()
        };
        self.engines.get(&remote.engine).is_some_and(is_safe)
    }

    pub(crate) fn generations(&self) -> HashMap<String, i64> {
        self.engines.iter().map(|(engine, it)| (engine.clone(), it.needs.generation)).collect()
    }
}

impl Drop for Connections {
    fn drop(&mut self) {
        self.engines.values().for_each(|it| it.close());
    }
}

/// The tables that a statement names.
pub fn tables_of(remote: &Remote) -> Vec<TableRef> {
    remote.fragment.scans().map(|scan| scan.copy.as_ref().into()).collect()
}
