//! Reads a join's build side into memory, for as long as its hash table would fit.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{Result, internal_err};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::{StreamExt, TryStreamExt, stream};

use crate::operators::started::with_schema;

const TABLE_BYTES_PER_ROW: usize = 40;
/// Hash tables leave this fraction of the memory limit to sorts, aggregates and buffers.
const MIN_FREE_FRACTION: f64 = 0.3;
/// A hash table within this fraction of the memory limit is always allowed, even if other operators
/// hold the rest, since those operators then spill.
const GUARANTEED_FRACTION: f64 = 1.0 / 32.0;

pub(crate) enum Gathered {
    Whole(BuildSide),
    /// The complete build side: the batches that were already read, followed by the unread ones.
    TooLarge(SendableRecordBatchStream),
}

pub(crate) struct BuildSide {
    pub(crate) batches: Vec<RecordBatch>,
    /// Covers the batches, the hash table's copy of them, and its index.
    pub(crate) memory: MemoryReservation,
    pub(crate) bytes: usize,
}

/// Without `may_spill`, it reads until the memory pool is exhausted, and then fails.
pub(crate) async fn gather(
    mut rows: SendableRecordBatchStream,
    context: &TaskContext,
    may_spill: bool,
) -> Result<Gathered> {
    let pool = context.memory_pool();
    let memory = MemoryConsumer::new("HashJoin").register(pool);
    let (mut batches, mut counter, mut bytes) = (Vec::new(), RecordBatchMemoryCounter::new(), 0);
    while let Some(batch) = rows.try_next().await? {
        let size = counter.count_batch(&batch);
        let more = 2 * size + TABLE_BYTES_PER_ROW * batch.num_rows();
        batches.push(batch);
        bytes += size;
        if batches.len() == 1 || has_room(pool, memory.size(), more) {
            memory.grow(more);
        } else if may_spill {
            memory.resize(bytes);
            let release = move |_: &_| memory.shrink(memory.size() / 2);
            let read = stream::iter(batches.into_iter().inspect(release).map(Ok));
            return Ok(Gathered::TooLarge(with_schema(rows.schema(), read.chain(rows))));
        } else {
            memory.try_grow(more)?;
        }
    }
    Ok(Gathered::Whole(BuildSide { batches, memory, bytes }))
}

/// Like [`gather`], but fails if the rows do not fit in the memory pool.
pub(super) async fn gather_all(
    rows: SendableRecordBatchStream,
    context: &TaskContext,
) -> Result<BuildSide> {
    match gather(rows, context, false).await? {
        Gathered::Whole(side) => Ok(side),
        Gathered::TooLarge(_) => internal_err!("rows that may not spill were left unread"),
    }
}

fn has_room(pool: &Arc<dyn MemoryPool>, held: usize, more: usize) -> bool {
    let MemoryLimit::Finite(limit) = pool.memory_limit() else { return true };
    let fraction = |bytes: usize| (bytes + more) as f64 / limit as f64;
    fraction(held) <= GUARANTEED_FRACTION || fraction(pool.reserved()) <= 1.0 - MIN_FREE_FRACTION
}
