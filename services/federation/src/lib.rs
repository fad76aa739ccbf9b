//! A catalog together with the means to reach its engines: a connector and an admission queue
//! for each. Discovery builds a [`Federation`], and a query keeps the one it started with.

mod admission;

use std::collections::BTreeMap;
use std::sync::Arc;

use tributary_catalog::Catalog;
use tributary_connector_api::{Connector, Fault, SourceError};

pub use admission::{
    AdmissionQueue, AdmissionQueues, Claim, OVERDUE_AFTER, Permit, Running, Ticket,
};

/// A catalog together with the means to reach its engines.
#[derive(Clone, Default)]
pub struct Federation {
    pub catalog: Arc<Catalog>,
    /// Keyed by QueryEngine name. An engine that could not be set up has its error instead.
    pub connectors: BTreeMap<String, Result<Arc<dyn Connector>, SourceError>>,
    /// Shared by every federation in the process.
    pub queues: Arc<AdmissionQueues>,
}

impl Federation {
    pub fn generation(&self, engine: &str) -> i64 {
        self.catalog.engines.get(engine).map_or(0, |engine| engine.generation)
    }

    /// The engine's connector. Fails while this process has settings older than `generation`,
    /// because old settings may point to a different server.
    pub fn connector_since(
        &self,
        engine: &str,
        generation: i64,
    ) -> Result<Arc<dyn Connector>, SourceError> {
        let behind = || {
            SourceError::new(
                engine,
                Fault::Unavailable,
                "this process has not seen its latest settings",
            )
        };
        let connector = self.connector(engine)?;
        (self.generation(engine) >= generation).then_some(connector).ok_or_else(behind)
    }

    pub fn connector(&self, engine: &str) -> Result<Arc<dyn Connector>, SourceError> {
        self.connectors.get(engine).cloned().unwrap_or_else(|| {
            Err(SourceError::new(engine, Fault::Unavailable, "this process does not know it"))
        })
    }
}
