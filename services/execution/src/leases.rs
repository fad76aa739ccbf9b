//! How the operators of one process reach the sources, during one run of a query.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};
use tokio_util::sync::CancellationToken;
use tributary_connector_api::{BatchStream, Connector, Fault, Footprint, Read, SourceError};
use tributary_federation::Federation;
use tributary_proto::LeaseTerms;

use crate::cluster::uplink::{RemoteLoan, Uplink};
use crate::connections::{Allotment, Borrower, Connections, Loan};
use crate::failure::{RunEnded, SourceRowLimit};
use crate::spill::Disk;
use crate::statistics::StatisticsCallback;

pub(crate) struct Leases {
    pub(crate) query_id: String,
    /// This process's name in EXPLAIN ANALYZE.
    pub(crate) process: String,
    pub(crate) on_statement_end: StatisticsCallback,
    pub(crate) disk: Disk,
    engines: HashMap<String, Arc<Lease>>,
    /// Set in a worker.
    uplink: Option<Arc<Uplink>>,
    max_rows: Option<u64>,
    rows: AtomicU64,
}

/// Where a process gets its connections.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    Planner(&'a Connections),
    Worker(&'a Arc<Uplink>),
}

pub(crate) struct Lease {
    engine: String,
    pub(crate) connector: Arc<dyn Connector>,
    lender: Lender,
    lookup_micros: AtomicU64,
    revoked: CancellationToken,
}

enum Lender {
    Local(Arc<Allotment>),
    Remote(Arc<Uplink>),
}

/// The right to run one statement.
pub(crate) struct Connection {
    lease: Arc<Lease>,
    /// `None` while the statement moves to another connection.
    loan: Option<AnyLoan>,
}

enum AnyLoan {
    Local(Loan),
    Remote(RemoteLoan),
}

impl Leases {
    pub(crate) fn new(
        terms: &LeaseTerms,
        federation: &Federation,
        (process, disk): (String, Disk),
        origin: Origin<'_>,
        on_statement_end: StatisticsCallback,
    ) -> Result<Arc<Self>> {
        let mut engines = HashMap::new();
        for (engine, generation) in &terms.engines {
            let lender = match origin {
                Origin::Planner(held) => Lender::Local(Arc::clone(
                    held.engines.get(engine).ok_or_else(|| not_granted(engine))?,
                )),
                Origin::Worker(uplink) => Lender::Remote(Arc::clone(uplink)),
            };
            let lease = Lease {
                engine: engine.clone(),
                connector: federation.connector_since(engine, *generation)?,
                lender,
                lookup_micros: AtomicU64::new(0),
                revoked: CancellationToken::new(),
            };
            engines.insert(engine.clone(), Arc::new(lease));
        }
        Ok(Arc::new(Self {
            query_id: terms.query_id.clone(),
            process,
            on_statement_end,
            disk,
            engines,
            uplink: if let Origin::Worker(it) = origin { Some(Arc::clone(it)) } else { None },
            max_rows: terms.max_source_rows,
            rows: AtomicU64::new(0),
        }))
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
        self.engines.get(engine).cloned().ok_or_else(|| not_granted(engine))
    }

    /// Counts rows that a source gave against the run's limit. The planner adds up its workers'.
    pub(crate) fn count_rows(&self, rows: u64) -> Result<()> {
        let Some(limit) = self.max_rows else { return Ok(()) };
        if let Some(uplink) = &self.uplink {
            uplink.rows_read(rows);
        }
        let total = self.rows.fetch_add(rows, Ordering::Relaxed) + rows;
        if total > limit { Err(SourceRowLimit(limit).into()) } else { Ok(()) }
    }
}

fn not_granted(engine: &str) -> datafusion::error::DataFusionError {
    internal_datafusion_err!("no connection to {engine} was granted")
}

impl Lease {
    /// A connection for a short statement: one of the run's own, or a spare one of the engine.
    pub(crate) async fn connection_or_spare(self: &Arc<Self>) -> Result<Connection> {
        self.connect(true).await
    }

    pub(crate) async fn connect(self: &Arc<Self>, takes_spares: bool) -> Result<Connection> {
        let loan = match &self.lender {
            Lender::Local(allotment) => {
                AnyLoan::Local(allotment.lend(Borrower { is_local: true, takes_spares }).await?)
            }
            Lender::Remote(uplink) => AnyLoan::Remote(uplink.borrow(&self.engine).await?),
        };
        Ok(Connection { lease: Arc::clone(self), loan: Some(loan) })
    }

    /// See [`Allotment::allow_slices`]. A worker is sent slices only if they are safe already.
    pub(crate) async fn allow_slices(&self, whole: Footprint<'_>) -> Result<bool> {
        match &self.lender {
            Lender::Local(allotment) => Ok(allotment.allow_slices(whole).await?),
            Lender::Remote(_) => Ok(true),
        }
    }

    /// See [`Allotment::finish`].
    pub(crate) fn finish(&self, node: usize, statements: usize) {
        match &self.lender {
            Lender::Local(allotment) => allotment.finish(node, statements),
            Lender::Remote(uplink) => uplink.finish(&self.engine, node, statements),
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
}

impl Connection {
    pub(crate) fn connector(&self) -> &dyn Connector {
        self.lease.connector.as_ref()
    }

    /// Whether another of the run's statements is waiting for a connection.
    pub(crate) fn is_needed(&self) -> bool {
        match &self.loan {
            Some(AnyLoan::Local(loan)) => loan.allotment.is_contended(),
            Some(AnyLoan::Remote(loan)) => loan.is_recalled(),
            None => false,
        }
    }

    /// Runs a statement, in the query's snapshot if it has one.
    ///
    /// A writer that waits for the snapshot's locks keeps other connections out of those tables, so
    /// their statements move to the holder's connection. Nothing has been read from them by then.
    pub(crate) async fn read(&mut self, read: Read) -> Result<BatchStream, SourceError> {
        let connector = &self.lease.connector;
        let loan = match &self.loan {
            Some(AnyLoan::Local(loan)) => loan,
            Some(AnyLoan::Remote(loan)) => {
                return connector.read(Read { snapshot: loan.token.clone(), ..read }).await;
            }
            None => {
                return Err(SourceError::new(&self.lease.engine, Fault::Changed, RunEnded));
            }
        };
        let read = Read { snapshot: loan.token(), ..read };
        let Some(holder) = loan.holder.clone() else { return connector.read(read).await };
        if !loan.is_on_holder() {
            match after_first_batch(connector.read(read.clone()).await).await {
                Err(SourceError { fault: Fault::Changed, .. }) => {}
                outcome => return outcome,
            }
            holder.set_alone();
            let allotment = Arc::clone(&loan.allotment);
            self.loan = None;
            let loan = allotment.lend(Borrower { is_local: true, takes_spares: false }).await?;
            self.loan = Some(AnyLoan::Local(loan));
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
