//! A catalog together with the means to reach its engines: a connector, an admission queue and
//! liveness checks for each. Discovery builds a [`Federation`], and a query keeps the one it started with.

mod admission;
mod guarded;
mod health;
mod lock_waits;
mod throttle;

use std::collections::BTreeMap;
use std::sync::Arc;

use tributary_catalog::{Catalog, SqlName};
use tributary_connector_api::{Connector, Fault, SourceError};
use tributary_copies::{Progress, Reader};

pub use admission::{
    AdmissionQueue, AdmissionQueues, Claim, OVERDUE_AFTER, Permit, Running, Ticket,
};
pub use guarded::guarded;
pub use health::Health;
pub use lock_waits::{LockWait, LockWaits};
pub use throttle::{Rate, Throttle};

/// A catalog together with the means to reach its engines.
#[derive(Clone, Default)]
pub struct Federation {
    pub catalog: Arc<Catalog>,
    /// Keyed by QueryEngine name. An engine that could not be set up has its error instead.
    pub connectors: BTreeMap<String, Result<Arc<dyn Connector>, SourceError>>,
    /// For each engine that has a connector.
    pub health: BTreeMap<String, Arc<Health>>,
    /// For each Materialization whose store could be set up.
    pub stores: BTreeMap<String, Arc<Reader>>,
    /// Shared by every federation in the process.
    pub queues: Arc<AdmissionQueues>,
}

impl Federation {
    pub fn health(&self, engine: &str) -> Option<&Arc<Health>> {
        self.health.get(engine)
    }

    /// Why the engine is down, if a liveness check has found that it is.
    pub fn outage(&self, engine: &str) -> Option<SourceError> {
        self.health(engine)?.outage()
    }

    /// See [`Health::until_down`].
    pub async fn until_down(&self, engine: &str) -> SourceError {
        match self.health(engine) {
            Some(health) => health.until_down().await,
            None => std::future::pending().await,
        }
    }

    /// Each table of a Materialization, as of the last look at its store.
    pub fn progress(&self, name: &str) -> impl Iterator<Item = (&SqlName, Progress)> {
        let tables = self.catalog.materializations.get(name).and_then(|it| it.tables.as_ref());
        let known = tables.zip(self.stores.get(name)).into_iter();
        known.flat_map(|(tables, store)| tables.iter().map(|it| (it, store.progress(it))))
    }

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
