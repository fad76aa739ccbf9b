//! Divides one side of a join among files, so that equal keys meet in the same bucket.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::execution::{SendableRecordBatchStream, SpillFile, TaskContext};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use datafusion::physical_plan::{PhysicalExpr, SpillManager};
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;

use crate::actuals::arrow_bytes;
use crate::operators::started::with_schema;

pub(super) const BUCKETS: usize = 16;
/// Small batches are concatenated up to this size first, to avoid tiny writes to each bucket.
const CHUNK_BYTES: usize = 1 << 20;
/// Differs from the hash seeds of repartitioning and of the hash table, to avoid skew.
const SEED: u64 = 0x6275_636b_6574;

#[derive(Clone)]
pub(super) struct Buckets {
    manager: SpillManager,
    files: Vec<Option<Arc<dyn SpillFile>>>,
}

pub(super) struct Division<'a> {
    pub(super) keys: Vec<&'a Arc<dyn PhysicalExpr>>,
    /// How many times these rows have been divided before.
    pub(super) depth: u64,
    /// The result of `NOT IN` depends on whether the whole list is empty, and whether it has a
    /// NULL. So one row of each chunk, with a NULL key if possible, is copied to every bucket. The
    /// copies cause no false matches.
    pub(super) is_not_in_list: bool,
}

impl Division<'_> {
    pub(super) async fn write(
        self,
        rows: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> Result<Buckets> {
        let mut rows = with_schema(rows.schema(), rows.fuse());
        let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
        let manager = SpillManager::new(context.runtime_env(), metrics, rows.schema());
        let file = |_| manager.create_in_progress_file("spilling a join");
        let mut files: Vec<_> = (0..BUCKETS).map(file).try_collect()?;
        while let Some(chunk) = next_chunk(&mut rows).await? {
            if self.keys.is_empty() {
                files[0].append_batch(&chunk)?;
                continue;
            }
            for (file, positions) in files.iter_mut().zip(self.positions(&chunk)?) {
                if !positions.is_empty() {
                    file.append_batch(&take_record_batch(&chunk, &UInt32Array::from(positions))?)?;
                }
            }
        }
        Ok(Buckets { files: files.iter_mut().map(|it| it.finish()).try_collect()?, manager })
    }

    /// The positions of the rows that belong to each bucket.
    fn positions(&self, chunk: &RecordBatch) -> Result<Vec<Vec<u32>>> {
        let rows = chunk.num_rows();
        let keys: Vec<ArrayRef> =
            self.keys.iter().map(|key| key.evaluate(chunk)?.into_array(rows)).try_collect()?;
        let mut hashes = vec![0; rows];
        create_hashes(&keys, &RandomState::with_seed(SEED + self.depth), &mut hashes)?;
        let mut everywhere = Vec::new();
        if self.is_not_in_list {
            let nulls = keys.first().and_then(|key| key.logical_nulls());
            let null = nulls.and_then(|nulls| nulls.iter().position(|is_valid| !is_valid));
            everywhere.push(null.unwrap_or(0) as u32);
        }
        let mut buckets = vec![everywhere; BUCKETS];
        for (row, hash) in hashes.into_iter().enumerate() {
            buckets[(hash >> 32) as usize % BUCKETS].push(row as u32);
        }
        Ok(buckets)
    }
}

async fn next_chunk(rows: &mut SendableRecordBatchStream) -> Result<Option<RecordBatch>> {
    let (mut batches, mut bytes) = (Vec::new(), 0);
    while bytes < CHUNK_BYTES
        && let Some(batch) = rows.try_next().await?
    {
        bytes += arrow_bytes(&batch);
        batches.push(batch);
    }
    let chunk = concat_batches(&rows.schema(), &batches)?;
    Ok((chunk.num_rows() > 0).then_some(chunk))
}

impl Buckets {
    /// Reads one bucket's rows from all of `sets`, which must not be empty.
    pub(super) fn read(sets: &[Self], bucket: usize) -> SendableRecordBatchStream {
        let manager = sets[0].manager.clone();
        let schema = Arc::clone(manager.schema());
        let files = sets.iter().filter_map(|it| it.files[bucket].clone()).collect_vec();
        let read = move |file| manager.read_spill_as_stream_unbuffered(file, None);
        with_schema(schema, stream::iter(files).map(read).try_flatten())
    }
}
