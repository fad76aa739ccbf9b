//! Moves one statement's rows from its engine into a bounded buffer.
//!
//! A full buffer holds the source back. That would deadlock a query with fewer connections than
//! statements, if what it needs next were waiting for this one's connection. It would also keep a
//! connection idle while the query waits for another engine. So a stalled statement is spooled.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{StreamExt, TryStreamExt};
use tributary_connector_api::Read;

use super::started::with_schema;
use crate::actuals::{Meter, arrow_bytes};
use crate::leases::{Lease, Leases};
use crate::observe::TraceContext;
use crate::spool::{Pressure, Spool};
use crate::statistics::{SmallResult, StatisticsReporter};

const BUFFERED_BATCHES: usize = 4;
/// A statement that is stalled for this long is spooled, even if no other needs its connection.
const MAX_STALL: Duration = Duration::from_secs(2);

pub(super) struct Pump {
    pub(super) engine: String,
    pub(super) trace: Arc<TraceContext>,
    pub(super) leases: Arc<Leases>,
    pub(super) lease: Arc<Lease>,
    pub(super) takes_spares: bool,
    pub(super) part: Option<Part>,
    pub(super) meter: Meter,
    pub(super) reporter: StatisticsReporter,
    pub(super) runtime: Arc<RuntimeEnv>,
}

/// One of a node's `statements`. Dropping it says that this one will read no more.
pub(super) struct Part {
    pub(super) lease: Arc<Lease>,
    pub(super) node: usize,
    pub(super) statements: usize,
}

impl Drop for Part {
    fn drop(&mut self) {
        self.lease.finish(self.node, self.statements);
    }
}

impl Pump {
    /// Dropping the stream drops the connector's, which stops the statement.
    pub(super) fn start(self, read: Read) -> SendableRecordBatchStream {
        let schema = Arc::clone(&read.schema);
        let mut builder = RecordBatchReceiverStreamBuilder::new(schema.clone(), BUFFERED_BATCHES);
        let memory = Arc::new(MemoryConsumer::new("Source").register(&self.runtime.memory_pool));
        // This reservation is never refused. Operators that can spill make room for it.
        let buffered = Arc::clone(&memory);
        let on_send = move |batch: &_| buffered.grow(arrow_bytes(batch));
        let spool = Spool::new(builder.tx(), self.leases.disk.clone(), on_send);
        let lease = Arc::clone(&self.lease);
        builder.spawn(lease.until_revoked(self.run(read, spool)));
        with_schema(schema, builder.build().inspect_ok(move |it| memory.shrink(arrow_bytes(it))))
    }

    async fn run(self, read: Read, mut spool: Spool<DataFusionError>) -> Result<()> {
        let Self { engine, trace, leases, lease, takes_spares, part, meter, reporter, .. } = self;
        let mut connection = lease.connect(takes_spares).await?;
        let (started, mut rows, mut result) = (Instant::now(), 0, SmallResult::new());
        let source = trace.read(&engine, &mut connection, read).await?.map(|batch| {
            let batch = batch?;
            meter.record(&batch);
            rows += batch.num_rows();
            result.push(&batch);
            leases.count_rows(batch.num_rows() as u64).map(|()| batch)
        });
        let pressure = |stall| match stall {
            _ if connection.is_needed() => Pressure::Needed,
            _ if stall >= MAX_STALL => Pressure::Wanted,
            _ => Pressure::None,
        };
        if !spool.fill(source, pressure).await? {
            return Ok(());
        }
        drop((part, connection));
        meter.end();
        reporter.ended(rows, (!spool.has_waited).then(|| started.elapsed()), result);
        spool.drain().await
    }
}
