//! The source connections that one run holds, and how its statements share them.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::Result;
use futures::future::try_join_all;
use itertools::Itertools;
use tokio::runtime::Handle;
use tributary_connector_api::{Connector, Footprint, Snapshot, TableRef};
use tributary_federation::Permit;
use tributary_optimizer::Remote;
use tributary_proto::{EngineLease, LeaseTerms};

#[derive(Default)]
pub struct Connections {
    /// Each engine that the plan sends statements to, by name.
    pub engines: BTreeMap<String, EngineConnections>,
    /// The best number of statements to divide each remote node into, by node id.
    pub parts: BTreeMap<usize, usize>,
}

pub struct EngineConnections {
    connector: Arc<dyn Connector>,
    generation: i64,
    permit: Permit,
    /// The statements that must share a snapshot, each with its tables. Empty if none is needed.
    sharing: Vec<(String, Vec<TableRef>)>,
    snapshot: Option<Arc<dyn Snapshot>>,
}

impl Connections {
    /// Lets all the statements for one engine see the same rows, if the engine can do that.
    pub(crate) async fn open_snapshots(&mut self, query_id: &str) -> Result<()> {
        let wanting = self.engines.values_mut().filter(|it| !it.sharing.is_empty());
        try_join_all(wanting.map(|held| held.open_snapshot(query_id)).collect_vec()).await?;
        Ok(())
    }

    pub(crate) fn snapshot(&self, engine: &str) -> Option<&Arc<dyn Snapshot>> {
        self.engines.get(engine)?.snapshot.as_ref()
    }

    /// The greatest number of processes that can each have a connection to every engine.
    pub(crate) fn max_processes(&self) -> usize {
        self.engines.values().map(EngineConnections::lendable).min().unwrap_or(usize::MAX)
    }

    /// Into how many statements to divide a remote node.
    pub(crate) fn parts(&self, node: usize, remote: &Remote, distributed: bool) -> usize {
        match (self.engines.get(&remote.engine), self.parts.get(&node)) {
            (Some(held), Some(parts)) if self.can_divide(remote) => {
                let holder = usize::from(held.snapshot.is_some() && !distributed);
                (held.lendable() + holder).min(*parts)
            }
            _ => 1,
        }
    }

    /// Whether this statement can be divided into several without reading a row twice or missing one.
    pub(crate) fn can_divide(&self, remote: &Remote) -> bool {
        let is_safe = |it: &EngineConnections| {
            it.snapshot.is_some() || !it.connector.dialect().slices_need_snapshot()
        };
        self.engines.get(&remote.engine).is_some_and(is_safe)
    }

    /// Divides the connections equally among `processes` processes.
    pub(crate) fn terms(&self, query_id: &str, processes: usize) -> LeaseTerms {
        let lease = |held: &EngineConnections| EngineLease {
            connections: (held.lendable() / processes) as u32,
            generation: held.generation,
            snapshot: held.snapshot.as_ref().and_then(|it| it.token()).map(str::to_owned),
        };
        LeaseTerms {
            run_id: uuid::Uuid::new_v4().to_string(),
            query_id: query_id.to_owned(),
            engines: self
                .engines
                .iter()
                .map(|(engine, held)| (engine.clone(), lease(held)))
                .collect(),
            ..LeaseTerms::default()
        }
    }
}

impl EngineConnections {
    pub fn new(
        connector: Arc<dyn Connector>,
        generation: i64,
        permit: Permit,
        sharing: Vec<(String, Vec<TableRef>)>,
    ) -> Self {
        Self { connector, generation, permit, sharing, snapshot: None }
    }

    async fn open_snapshot(&mut self, query_id: &str) -> Result<()> {
        let statements = self.sharing.iter().map(|(text, tables)| Footprint { text, tables });
        self.snapshot = self.connector.snapshot(query_id, &statements.collect_vec()).await?;
        Ok(())
    }

    /// The connections that any process can read on: all but the one that holds the snapshot.
    fn lendable(&self) -> usize {
        match &self.snapshot {
            Some(snapshot) => snapshot.token().map_or(0, |_| self.permit.connections() - 1),
            None => self.permit.connections(),
        }
    }
}

impl Drop for EngineConnections {
    /// The snapshot's connection counts against the limit until its transaction has ended.
    fn drop(&mut self) {
        if let (Some(snapshot), Ok(runtime)) = (self.snapshot.take(), Handle::try_current()) {
            let connection = self.permit.split_one();
            runtime.spawn(async move {
                snapshot.close().await;
                drop(connection);
            });
        }
    }
}

/// The tables that a statement names.
pub fn tables_of(remote: &Remote) -> Vec<TableRef> {
    remote.fragment.scans().map(|scan| scan.copy.as_ref().into()).collect()
}
