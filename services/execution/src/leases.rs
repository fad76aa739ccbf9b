//! The source connections that one process may use for one run of a query.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tributary_connector_api::{BatchStream, Connector, Fault, Read, Snapshot, SourceError};
use tributary_federation::{AdmissionQueue, Federation, Permit};
use tributary_proto::LeaseTerms;

use crate::connections::Connections;
use crate::failure::RunEnded;
use crate::statistics::StatisticsCallback;

pub(crate) struct Leases {
    pub(crate) query_id: String,
    /// This process's name in EXPLAIN ANALYZE.
    pub(crate) process: String,
    pub(crate) on_statement_end: StatisticsCallback,
    engines: HashMap<String, Arc<Lease>>,
}

pub(crate) struct Lease {
    pub(crate) connector: Arc<dyn Connector>,
    /// The token by which `connections` and spare ones read in the query's snapshot.
    token: Option<String>,
    connections: Arc<Semaphore>,
    /// Set only in the planner that holds the snapshot.
    holder: Option<SnapshotHolder>,
    /// A planner's own share of the engine, from which lookups may borrow more.
    queue: Option<Arc<AdmissionQueue>>,
    lookup_micros: AtomicU64,
    /// How many statements are waiting for a connection.
    waiting: watch::Sender<usize>,
    revoked: CancellationToken,
}

/// The connection that holds a query's snapshot. It runs statements too, one at a time.
struct SnapshotHolder {
    snapshot: Arc<dyn Snapshot>,
    turn: Arc<Semaphore>,
    /// Set once no other connection can read in the snapshot.
    is_alone: AtomicBool,
}

/// The right to run one statement.
pub(crate) struct Connection {
    lease: Arc<Lease>,
    slot: Option<Slot>,
}

#[expect(dead_code, reason = "a slot is only held")]
enum Slot {
    Holder(OwnedSemaphorePermit),
    Lent(OwnedSemaphorePermit),
    Spare(Permit),
}

impl Leases {
    /// `held` is set only in a planner, which holds the run's permits and snapshots.
    pub(crate) fn new(
        terms: &LeaseTerms,
        federation: &Federation,
        process: String,
        held: Option<&Connections>,
        on_statement_end: StatisticsCallback,
    ) -> Result<Arc<Self>> {
        let mut engines = HashMap::new();
        for (engine, terms) in &terms.engines {
            let holder = held.and_then(|it| it.snapshot(engine)).map(|snapshot| SnapshotHolder {
                snapshot: Arc::clone(snapshot),
                turn: Arc::new(Semaphore::new(1)),
                is_alone: AtomicBool::new(snapshot.token().is_none()),
            });
            let connections = terms.connections.max(holder.is_none().into());
            let lease = Lease {
                connector: federation.connector_since(engine, terms.generation)?,
                token: terms.snapshot.clone(),
                connections: Arc::new(Semaphore::new(connections as usize)),
                holder,
                queue: held.map(|_| federation.queues.of(engine)),
                lookup_micros: AtomicU64::new(0),
                waiting: watch::Sender::new(0),
                revoked: CancellationToken::new(),
            };
            engines.insert(engine.clone(), Arc::new(lease));
        }
        Ok(Arc::new(Self { query_id: terms.query_id.clone(), process, on_statement_end, engines }))
    }

    /// Stops every statement, whoever still holds its stream.
    pub(crate) fn revoke(&self) {
        self.engines.values().for_each(|lease| lease.revoked.cancel());
    }

    pub(crate) fn of(context: &TaskContext) -> Result<Arc<Self>> {
        context
            .session_config()
            .get_extension()
            .ok_or_else(|| internal_datafusion_err!("the task has no connections"))
    }

    pub(crate) fn engine(&self, engine: &str) -> Result<Arc<Lease>> {
        self.engines
            .get(engine)
            .cloned()
            .ok_or_else(|| internal_datafusion_err!("no connection to {engine} was granted"))
    }
}

impl Lease {
    pub(crate) async fn connection(self: &Arc<Self>) -> Result<Connection> {
        self.connect(None).await
    }

    /// A connection for a short statement: one of the lease's own, or a spare one of the engine.
    /// The wait for a spare one is in the admission queue, so no query starves.
    pub(crate) async fn connection_or_spare(self: &Arc<Self>) -> Result<Connection> {
        self.connect(self.queue.as_deref()).await
    }

    async fn connect(self: &Arc<Self>, spares: Option<&AdmissionQueue>) -> Result<Connection> {
        let slot = self.slot(spares).await;
        let slot = slot.ok_or_else(|| internal_datafusion_err!("the lease is closed"))?;
        Ok(Connection { lease: Arc::clone(self), slot: Some(slot) })
    }

    async fn slot(&self, spares: Option<&AdmissionQueue>) -> Option<Slot> {
        let is_alone = self.holder.as_ref().is_some_and(|it| it.is_alone.load(Ordering::Relaxed));
        let holder = async { Arc::clone(&self.holder.as_ref()?.turn).acquire_owned().await.ok() };
        let lent = Arc::clone(&self.connections).acquire_owned();
        let spare = async { spares?.wait_for_one().await };
        // This future is polled last, so only a statement that finds nothing free counts as waiting.
        let waiting = async {
            self.waiting.send_modify(|waiting| *waiting += 1);
            let _waiting = Waiting(&self.waiting);
            std::future::pending().await
        };
        tokio::select! {
            biased;
            Some(turn) = holder => Some(Slot::Holder(turn)),
            lent = lent, if !is_alone => lent.ok().map(Slot::Lent),
            Some(spare) = spare, if !is_alone => Some(Slot::Spare(spare)),
            never = waiting => never,
        }
    }

    pub(crate) async fn until_revoked(
        self: Arc<Self>,
        work: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        let outcome = self.revoked.run_until_cancelled(work).await;
        outcome.unwrap_or_else(|| Err(RunEnded.into()))
    }

    pub(crate) fn add_lookup_time(&self, time: Duration) {
        self.lookup_micros.fetch_add(time.as_micros() as u64, Ordering::Relaxed);
    }

    /// The time that all out-of-order lookups have taken, added up.
    pub(crate) fn lookup_time(&self) -> Duration {
        Duration::from_micros(self.lookup_micros.load(Ordering::Relaxed))
    }

    /// Completes when another statement is waiting for a connection.
    pub(crate) async fn contended(&self) {
        // The sender is ours, so the channel cannot close.
        let _ = self.waiting.subscribe().wait_for(|waiting| *waiting > 0).await;
    }
}

impl Connection {
    pub(crate) fn connector(&self) -> &dyn Connector {
        self.lease.connector.as_ref()
    }

    /// Runs a statement, in the query's snapshot if it has one.
    ///
    /// A writer that waits for the snapshot's locks keeps other connections out of those tables, so
    /// their statements move to the holder's connection. Nothing has been read from them by then.
    pub(crate) async fn read(&mut self, read: Read) -> Result<BatchStream, SourceError> {
        let lease = &self.lease;
        let read = Read { snapshot: lease.token.clone(), ..read };
        let Some(holder) = &lease.holder else { return lease.connector.read(read).await };
        if !matches!(self.slot, Some(Slot::Holder(_))) {
            match after_first_batch(lease.connector.read(read.clone()).await).await {
                Err(SourceError { fault: Fault::Changed, .. }) => {}
                outcome => return outcome,
            }
            holder.is_alone.store(true, Ordering::Relaxed);
            self.slot = None;
            self.slot = lease.slot(None).await;
        }
        holder.snapshot.read(read).await
    }
}

/// Waits for a statement's first rows, so that an earlier failure is returned by this call
/// instead of by the stream.
async fn after_first_batch(
    rows: Result<BatchStream, SourceError>,
) -> Result<BatchStream, SourceError> {
    let mut rows = rows?.fuse();
    let first = rows.try_next().await?;
    Ok(stream::iter(first.map(Ok)).chain(rows).boxed())
}

struct Waiting<'a>(&'a watch::Sender<usize>);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|waiting| *waiting -= 1);
    }
}
