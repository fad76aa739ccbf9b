//! DataFusion's join, over a build side that has been gathered.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::joins::JoinOnRef;
use futures::{FutureExt, StreamExt, stream};
use tokio::sync::Notify;

use super::algorithm::Algorithm;
use super::fan_out::FanOut;
use super::gather::BuildSide;
use crate::operators::Plan;
use crate::operators::started::{StartedExec, with_schema};

/// Shared by all the probe partitions.
pub(super) struct Table {
    join: Plan,
    probe: Arc<StartedExec>,
    fan_out: Arc<FanOut>,
    /// Has no memory limit, since `memory` already reserves all that the join will use.
    context: Arc<TaskContext>,
    memory: MemoryReservation,
    /// The part of `memory` that is released once the table has copied the gathered batches.
    gathered_bytes: AtomicUsize,
}

impl Table {
    /// `probe` is a placeholder input. [`Table::probed`] supplies the stream of each partition.
    pub(super) fn new(
        join: &Algorithm,
        side: BuildSide,
        probe: Arc<StartedExec>,
        context: &TaskContext,
    ) -> Result<Arc<Self>> {
        let schema = join.inputs().0.schema();
        Self::of(side, (schema, join.keys()), probe, context, |build, probe| {
            join.with_own_table(build, probe)
        })
    }

    /// `join` receives the plans of the build side and the probe side.
    pub(super) fn of(
        BuildSide { batches, memory, bytes }: BuildSide,
        (schema, keys): (SchemaRef, JoinOnRef<'_>),
        probe: Arc<StartedExec>,
        context: &TaskContext,
        join: impl FnOnce(Plan, Plan) -> Result<Plan>,
    ) -> Result<Arc<Self>> {
        let fan_out = Arc::new(FanOut::new(&batches, keys, context)?);
        let config = context.session_config().clone().with_batch_size(fan_out.batch_rows);
        let context = TaskContext::default().with_session_config(config);

        let build = with_schema(schema, stream::iter(batches.into_iter().map(Ok)));
        let join = join(StartedExec::once(build), Arc::clone(&probe) as Plan)?;
        let (context, gathered_bytes) =
            (Arc::new(context), bytes.saturating_sub(fan_out.bytes()).into());
        Ok(Arc::new(Self { join, probe, fan_out, context, memory, gathered_bytes }))
    }

    /// Returns once the table has been built, without waiting for a row of `probe`.
    pub(super) async fn probed(
        self: Arc<Self>,
        partition: usize,
        probe: SendableRecordBatchStream,
    ) -> Result<SendableRecordBatchStream> {
        let (built, schema) = (Arc::new(Notify::new()), probe.schema());
        let (asked, probe) = (Arc::clone(&built), Arc::clone(&self.fan_out).probe(probe));
        let probe = async move {
            asked.notify_one();
            probe
        };
        self.probe.give(partition, with_schema(schema, probe.flatten_stream()));
        let mut rows = self.join.execute(partition, Arc::clone(&self.context))?.fuse();
        let first = tokio::select! {
            first = rows.next() => first,
            () = built.notified() => None,
        };
        let schema = self.join.schema();
        self.memory.shrink(self.gathered_bytes.swap(0, Ordering::Relaxed));
        let release = stream::once(async move { drop(self) }).filter_map(async |()| None);
        Ok(with_schema(schema, stream::iter(first).chain(rows).chain(release)))
    }
}
