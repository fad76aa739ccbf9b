//! Builds and probes one join. If the build side does not fit in memory, both sides go to buckets,
//! and each pair of buckets is joined in the same way.

use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{JoinType, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};

use super::algorithm::{Algorithm, looping};
use super::buckets::{BUCKETS, Buckets, Division};
use super::gather::{Gathered, gather, gather_all};
use super::table::Table;
use crate::operators::started::{StartedExec, with_schema};

/// A bucket that is still too large after this many divisions is mostly one key, so dividing it
/// again would not help.
const MAX_SPILL_DEPTH: u64 = 3;

#[derive(Clone, Debug)]
pub(super) struct Join {
    pub(super) algorithm: Algorithm,
    /// How many times the join's rows have been divided into buckets.
    depth: u64,
}

#[derive(Clone)]
pub(super) enum Built {
    Table(Arc<Table>),
    Spilled(Arc<Spilled>),
}

impl Join {
    pub(super) fn new(algorithm: Algorithm) -> Self {
        Self { algorithm, depth: 0 }
    }

    pub(super) fn schema(&self) -> SchemaRef {
        self.algorithm.plan().schema()
    }

    /// `probe` stands for the plan whose partitions will probe the result.
    pub(super) async fn build(
        self,
        rows: SendableRecordBatchStream,
        probe: Arc<StartedExec>,
        context: Arc<TaskContext>,
    ) -> Result<Built> {
        Ok(match gather(rows, &context, self.may_spill()).await? {
            Gathered::Whole(side) => {
                Built::Table(Table::new(&self.algorithm, side, probe, &context)?)
            }
            Gathered::TooLarge(rows) => {
                let partitions = probe.properties().partitioning.partition_count();
                Built::Spilled(Spilled::write(self, rows, partitions, &context).await?)
            }
        })
    }

    /// Joins two streams, and shares nothing with any other partition.
    pub(super) fn alone(
        self,
        build: SendableRecordBatchStream,
        probe: SendableRecordBatchStream,
        context: Arc<TaskContext>,
    ) -> BoxFuture<'static, Result<SendableRecordBatchStream>> {
        async move {
            let (build_plan, probe_plan) = self.algorithm.inputs();
            if let Algorithm::Loop(join) = &self.algorithm {
                // There is no key to divide the rows by, so swap the sides: the probe side may fit.
                let (schema, stand_in) =
                    (probe.schema(), StartedExec::one_partition_of(build_plan));
                let side = gather_all(probe, &context).await?;
                let swapped = |held, streamed| looping(join, streamed, held)?.swap_inputs();
                return Table::of(side, (schema, &[]), stand_in, &context, swapped)?
                    .probed(0, build)
                    .await;
            }
            let stand_in = StartedExec::one_partition_of(probe_plan);
            let own = Self { algorithm: self.algorithm.reset()?, ..self };
            let built = own.build(build, stand_in, Arc::clone(&context)).await?;
            built.probed(0, probe, context).await
        }
        .boxed()
    }

    /// Buckets lose the order of the rows, on which the rest of the plan may rely.
    fn may_spill(&self) -> bool {
        self.depth < MAX_SPILL_DEPTH
            && self.algorithm.plan().properties().output_ordering().is_none()
    }
}

impl Built {
    pub(super) async fn probed(
        self,
        partition: usize,
        probe: SendableRecordBatchStream,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        match self {
            Self::Table(table) => table.probed(partition, probe).await,
            Self::Spilled(spilled) => Ok(spilled.probed(probe, context)),
        }
    }
}

/// A join whose build side did not fit in memory.
pub(super) struct Spilled {
    join: Join,
    build: Buckets,
    /// The number of probe partitions.
    partitions: usize,
    /// The buckets of the probe partitions that have finished, for a join that needs them all.
    probes: Mutex<Vec<Buckets>>,
}

impl Spilled {
    async fn write(
        join: Join,
        build: SendableRecordBatchStream,
        partitions: usize,
        context: &TaskContext,
    ) -> Result<Arc<Self>> {
        let keys = join.algorithm.keys().iter().map(|(key, _)| key).collect();
        let division = Division { keys, depth: join.depth, is_not_in_list: false };
        let build = division.write(build, context).await?;
        Ok(Arc::new(Self { join, build, partitions, probes: Mutex::default() }))
    }

    /// Reads nothing of `probe` until it is polled.
    fn probed(
        self: Arc<Self>,
        probe: SendableRecordBatchStream,
        context: Arc<TaskContext>,
    ) -> SendableRecordBatchStream {
        let schema = self.join.schema();
        let rows = async move {
            let Join { algorithm, depth } = &self.join;
            let keys = algorithm.keys().iter().map(|(_, key)| key).collect();
            let division = Division { keys, depth: *depth, is_not_in_list: algorithm.is_not_in() };
            let probes = self.to_join(division.write(probe, &context).await?);
            let buckets = if probes.is_empty() { 0..0 } else { 0..BUCKETS };
            let pair = move |bucket| {
                let build = Buckets::read(std::slice::from_ref(&self.build), bucket);
                let deeper = Join { depth: self.join.depth + 1, ..self.join.clone() };
                deeper.alone(build, Buckets::read(&probes, bucket), Arc::clone(&context))
            };
            Ok(stream::iter(buckets).then(pair).try_flatten())
        };
        with_schema(schema, rows.try_flatten_stream())
    }

    /// Returns the probe buckets that this partition must join. Whether a build row has a match is
    /// known only from all partitions' rows. If the join type depends on that, the last partition
    /// to finish joins all the buckets, so that no partition waits for another.
    fn to_join(&self, own: Buckets) -> Vec<Buckets> {
        use JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
        if !matches!(self.join.algorithm.join_type(), Left | Full | LeftSemi | LeftAnti | LeftMark)
        {
            return vec![own];
        }
        let mut probes = self.probes.lock().unwrap_or_else(PoisonError::into_inner);
        probes.push(own);
        if probes.len() == self.partitions { std::mem::take(&mut probes) } else { Vec::new() }
    }
}
