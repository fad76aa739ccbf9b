//! A join whose build side did not fit: both sides go to buckets, which are joined pair by pair.

use std::sync::{Arc, Mutex, PoisonError};

use datafusion::common::{JoinType, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};

use super::Join;
use super::buckets::{BUCKETS, Buckets, Division};
use crate::operators::started::with_schema;

pub(super) struct Spilled {
    join: Join,
    build: Buckets,
    /// The number of probe partitions.
    partitions: usize,
    /// The buckets of the probe partitions that have finished, for a join that needs them all.
    probes: Mutex<Vec<Buckets>>,
}

impl Spilled {
    pub(super) async fn write(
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
    pub(super) fn probed(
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
