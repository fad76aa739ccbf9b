//! The source connections that one process may use for one run of a query.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use datafusion::common::{Result, exec_err, internal_datafusion_err};
use datafusion::execution::TaskContext;
use itertools::Either;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tributary_connectors::{Connector, Federation, Gate, Gates, Grant};
use tributary_proto::LoanTerms;

use crate::feedback::Tell;

pub(crate) struct Loans {
    pub(crate) query_id: String,
    /// What EXPLAIN ANALYZE calls this process.
    pub(crate) process: String,
    pub(crate) tell: Tell,
    engines: HashMap<String, Arc<Loan>>,
}

pub(crate) struct Loan {
    pub(crate) connector: Arc<dyn Connector>,
    pub(crate) snapshot: Option<String>,
    connections: Arc<Semaphore>,
    /// A planner's own share of the engine, from which lookups may borrow more.
    gate: Option<Arc<Gate>>,
    lookup_micros: AtomicU64,
    /// Statements that wait for a connection.
    waiting: watch::Sender<usize>,
    recalled: CancellationToken,
}

/// The right to run one statement: the query's own, or a spare one of its planner.
pub(crate) type Connection = Either<OwnedSemaphorePermit, Grant>;

impl Loans {
    /// Only a planner has `gates`.
    pub(crate) fn new(
        terms: &LoanTerms,
        federation: &Federation,
        process: String,
        gates: Option<&Gates>,
        tell: Tell,
    ) -> Result<Arc<Self>> {
        let mut engines = HashMap::new();
        for (engine, terms) in &terms.engines {
            let loan = Loan {
                connector: federation.connector_since(engine, terms.generation)?,
                snapshot: terms.snapshot.clone(),
                connections: Arc::new(Semaphore::new(terms.connections.max(1) as usize)),
                gate: gates.map(|gates| gates.of(engine)),
                lookup_micros: AtomicU64::new(0),
                waiting: watch::Sender::new(0),
                recalled: CancellationToken::new(),
            };
            engines.insert(engine.clone(), Arc::new(loan));
        }
        Ok(Arc::new(Self { query_id: terms.query_id.clone(), process, tell, engines }))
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
    pub(crate) async fn connection(&self) -> Result<OwnedSemaphorePermit> {
        if let Ok(free) = Arc::clone(&self.connections).try_acquire_owned() {
            return Ok(free);
        }
        self.waiting.send_modify(|waiting| *waiting += 1);
        let _waiting = Waiting(&self.waiting);
        let acquired = Arc::clone(&self.connections).acquire_owned().await;
        acquired.map_err(|closed| internal_datafusion_err!("{closed}"))
    }

    /// For a short statement. It queues for a spare connection like any query, so none starves.
    pub(crate) async fn connection_or_spare(&self) -> Result<Connection> {
        let spare = async { self.gate.as_ref()?.wait_for_one().await };
        tokio::select! {
            biased;
            own = self.connection() => own.map(Either::Left),
            Some(spare) = spare => Ok(Either::Right(spare)),
        }
    }

    pub(crate) async fn until_recalled(
        self: Arc<Self>,
        work: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        let outcome = self.recalled.run_until_cancelled(work).await;
        outcome.unwrap_or_else(|| exec_err!("the query has ended"))
    }

    pub(crate) fn looked_up_for(&self, time: Duration) {
        self.lookup_micros.fetch_add(time.as_micros() as u64, Ordering::Relaxed);
    }

    /// The time that all out-of-order lookups have taken, added up.
    pub(crate) fn lookup_time(&self) -> Duration {
        Duration::from_micros(self.lookup_micros.load(Ordering::Relaxed))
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
