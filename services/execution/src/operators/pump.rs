//! Moves one statement's rows from its engine into a bounded buffer.
//!
//! A full buffer holds the source back. That would deadlock a query with fewer connections than
//! statements, if what it needs next were waiting for this one's connection. So a statement that is
//! stalled while another waits is read to its end into a file, and gives its connection up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::TryStreamExt;
use tokio::sync::mpsc::Sender;
use tributary_connector_api::{BatchStream, Read};

use super::started::with_schema;
use crate::actuals::{Meter, arrow_bytes};
use crate::leases::Lease;
use crate::observe::TraceContext;
use crate::statistics::SmallResult;
use crate::statistics::StatisticsReporter;

const BUFFERED_BATCHES: usize = 4;
/// A consumer that is merely slower than the source takes a batch sooner than this.
const STALLED_AFTER: Duration = Duration::from_millis(50);

pub(super) struct Pump {
    pub(super) engine: String,
    pub(super) trace: Arc<TraceContext>,
    pub(super) lease: Arc<Lease>,
    pub(super) meter: Meter,
    pub(super) reporter: StatisticsReporter,
    pub(super) runtime: Arc<RuntimeEnv>,
}

struct Buffer {
    batches: Sender<Result<RecordBatch>>,
    /// This reservation is never refused. Operators that can spill make room for it.
    memory: Arc<MemoryReservation>,
}

impl Buffer {
    /// Waits for room. `false` if nobody reads any more.
    async fn put(&self, batch: &RecordBatch) -> bool {
        let Ok(room) = self.batches.reserve().await else { return false };
        self.memory.grow(arrow_bytes(batch));
        room.send(Ok(batch.clone()));
        true
    }
}

impl Pump {
    /// Dropping the stream drops the connector's, which stops the statement.
    pub(super) fn start(self, read: Read) -> SendableRecordBatchStream {
        let schema = Arc::clone(&read.schema);
        let mut builder = RecordBatchReceiverStreamBuilder::new(schema.clone(), BUFFERED_BATCHES);
        let memory = Arc::new(MemoryConsumer::new("Source").register(&self.runtime.memory_pool));
        let buffer = Buffer { batches: builder.tx(), memory: Arc::clone(&memory) };
        let lease = Arc::clone(&self.lease);
        builder.spawn(lease.until_revoked(self.run(read, buffer)));
        with_schema(schema, builder.build().inspect_ok(move |it| memory.shrink(arrow_bytes(it))))
    }

    async fn run(self, read: Read, buffer: Buffer) -> Result<()> {
        let mut connection = self.lease.connection().await?;
        let schema = Arc::clone(&read.schema);
        let (mut unblocked_since, mut rows) = (Some(Instant::now()), 0);
        let mut result = SmallResult::new();
        let mut source = self.trace.read(&self.engine, &mut connection, read).await?;
        while let Some(batch) = source.try_next().await? {
            self.meter.record(&batch);
            rows += batch.num_rows();
            result.push(&batch);
            unblocked_since.take_if(|_| buffer.batches.capacity() == 0);
            tokio::select! {
                biased;
                is_read = buffer.put(&batch) => if !is_read { return Ok(()) },
                () = self.blocks_another() => {
                    let mut spooled = self.spool(schema, &batch, source).await?;
                    drop(connection);
                    while let Some(batch) = spooled.try_next().await? && buffer.put(&batch).await {}
                    return Ok(());
                }
            }
        }
        self.meter.end();
        self.reporter.ended(rows, unblocked_since.map(|since| since.elapsed()), result);
        Ok(())
    }

    async fn blocks_another(&self) {
        tokio::time::sleep(STALLED_AFTER).await;
        self.lease.contended().await;
    }

    async fn spool(
        &self,
        schema: SchemaRef,
        first: &RecordBatch,
        mut rest: BatchStream,
    ) -> Result<SendableRecordBatchStream> {
        let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
        let manager = SpillManager::new(Arc::clone(&self.runtime), metrics, schema);
        let mut file = manager.create_in_progress_file("spooling a statement's rows")?;
        file.append_batch(first)?;
        while let Some(batch) = rest.try_next().await? {
            self.meter.record(&batch);
            file.append_batch(&batch)?;
        }
        let file = file.finish()?.ok_or_else(|| internal_datafusion_err!("the spool is empty"))?;
        manager.read_spill_as_stream(file, None)
    }
}
