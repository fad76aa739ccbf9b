//! The source connections that one process may use for one run of a query.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use tokio::sync::{Semaphore, SemaphorePermit, watch};
use tokio_util::sync::CancellationToken;
use tributary_connectors::{Connector, Federation};
use tributary_proto::LoanTerms;

pub(crate) struct Loans {
    pub(crate) query_id: String,
    /// What EXPLAIN ANALYZE calls this process.
    pub(crate) process: String,
    engines: HashMap<String, Arc<Loan>>,
}

pub(crate) struct Loan {
    pub(crate) connector: Arc<dyn Connector>,
    pub(crate) snapshot: Option<String>,
    connections: Semaphore,
    /// Statements that wait for a connection.
    waiting: watch::Sender<usize>,
    pub(crate) recalled: CancellationToken,
}

impl Loans {
    pub(crate) fn new(
        terms: &LoanTerms,
        federation: &Federation,
        process: String,
    ) -> Result<Arc<Self>> {
        let mut engines = HashMap::new();
        for (engine, terms) in &terms.engines {
            let loan = Loan {
                connector: federation.connector_since(engine, terms.generation)?,
                snapshot: terms.snapshot.clone(),
                connections: Semaphore::new(terms.connections.max(1) as usize),
                waiting: watch::Sender::new(0),
                recalled: CancellationToken::new(),
            };
            engines.insert(engine.clone(), Arc::new(loan));
        }
        Ok(Arc::new(Self { query_id: terms.query_id.clone(), process, engines }))
    }

    /// Stops every statement, whoever still holds its stream.
    pub(crate) fn recall(&self) {
        self.engines.values().for_each(|loan| loan.recalled.cancel());
    }

    pub(crate) fn of(context: &TaskContext) -> Result<Arc<Self>> {
        context
            .session_config()
            .get_extension()
            .ok_or_else(|| internal_datafusion_err!("the task has no connections"))
    }

    pub(crate) fn engine(&self, engine: &str) -> Result<Arc<Loan>> {
        self.engines
            .get(engine)
            .cloned()
            .ok_or_else(|| internal_datafusion_err!("no connection to {engine} was granted"))
    }
}

impl Loan {
    pub(crate) async fn connection(&self) -> Result<SemaphorePermit<'_>> {
        if let Ok(free) = self.connections.try_acquire() {
            return Ok(free);
        }
        self.waiting.send_modify(|waiting| *waiting += 1);
        let _waiting = Waiting(&self.waiting);
        self.connections.acquire().await.map_err(|closed| internal_datafusion_err!("{closed}"))
    }

    /// Completes when another statement is waiting for a connection.
    pub(crate) async fn wanted(&self) {
        // The sender is ours, so the channel cannot close.
        let _ = self.waiting.subscribe().wait_for(|waiting| *waiting > 0).await;
    }
}

struct Waiting<'a>(&'a watch::Sender<usize>);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|waiting| *waiting -= 1);
    }
}
