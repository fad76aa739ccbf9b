//! Bounds what a join builds when it repeats a wide row for each of its matches.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, NullArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, FieldRef, Schema};
use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::PhysicalExpr;
use datafusion::physical_plan::joins::JoinOnRef;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use tributary_functions::limits::{Scope, batch_bytes, widest_row};

use crate::operators::started::with_schema;
use crate::resources::{MAX_BATCH_BYTES, batch_rows};
use crate::task_context::QueryContext;

/// A batch of nothing but the widest build row may take this fraction (1/n) of the memory limit.
const WORST_BATCHES_IN_MEMORY: usize = 32;
/// A joined batch is copied once more when it is filled up.
const COPIES: usize = 3;

pub(super) struct FanOut {
    /// How many rows the join may put out at a time.
    pub(super) batch_rows: usize,
    /// Not set if memory has no limit.
    build: Option<BuildKeys>,
    /// A join without keys pairs a build row with a whole batch, however many rows that has.
    max_probe_rows: usize,
}

/// They are hashed only once a wide row has come.
struct BuildKeys {
    query: Arc<QueryContext>,
    keys: Vec<Arc<dyn PhysicalExpr>>,
    /// Only the columns that the keys read have values.
    batches: Vec<RecordBatch>,
    most_matches: OnceLock<usize>,
}

impl FanOut {
    pub(super) fn new(
        build: &[RecordBatch],
        keys: JoinOnRef<'_>,
        context: &TaskContext,
    ) -> Result<Self> {
        let (pool, usual_rows) = (context.memory_pool(), context.session_config().batch_size());
        let rows: usize = build.iter().map(RecordBatch::num_rows).sum();
        let width = build.iter().map(batch_bytes).sum::<usize>() as f64 / rows.max(1) as f64;
        let mut batch_rows = batch_rows(&**pool, width).min(usual_rows);
        let mut held = None;
        if let MemoryLimit::Finite(limit) = pool.memory_limit() {
            let widest = build.iter().map(|it| widest_row(it.columns())).fold(1, usize::max);
            let worst = (limit / WORST_BATCHES_IN_MEMORY).max(MAX_BATCH_BYTES);
            batch_rows = batch_rows.min(worst / widest).max(1);
            let keys = keys.iter().map(|it| Arc::clone(&it.0)).collect_vec();
            let read = keys.iter().flat_map(collect_columns).map(|it| it.index()).collect_vec();
            let batches = build.iter().map(|it| with_only(it, &read)).try_collect()?;
            let query = QueryContext::of(context)?;
            held = Some(BuildKeys { query, keys, batches, most_matches: OnceLock::new() });
        }
        let max_probe_rows = if keys.is_empty() { batch_rows } else { usize::MAX };
        Ok(Self { batch_rows, build: held, max_probe_rows })
    }

    /// How much of the build side it keeps alive.
    pub(super) fn bytes(&self) -> usize {
        let columns = self.build.iter().flat_map(|it| &it.batches).flat_map(RecordBatch::columns);
        columns.map(|it| it.get_buffer_memory_size()).sum()
    }

    /// Reserves, for each batch, what joining it can build at once.
    pub(super) fn probe(
        self: Arc<Self>,
        rows: SendableRecordBatchStream,
    ) -> SendableRecordBatchStream {
        let consumer = MemoryConsumer::new("a join of wide rows");
        let memory = self.build.as_ref().map(|it| consumer.register(it.query.memory_pool()));
        let (schema, length) = (rows.schema(), self.max_probe_rows);
        let parts = rows.map_ok(move |batch| {
            let starts = (0..batch.num_rows()).step_by(length);
            stream::iter(
                starts.map(move |at| Ok(batch.slice(at, length.min(batch.num_rows() - at)))),
            )
        });
        let counted = parts.try_flatten().map(move |batch: Result<RecordBatch>| {
            let batch = batch?;
            if let Some((build, memory)) = self.build.as_ref().zip(memory.as_ref()) {
                memory.try_resize(
                    build.repeated_bytes(&batch, self.batch_rows)?.saturating_mul(COPIES),
                )?;
            }
            Ok(batch)
        });
        with_schema(schema, counted)
    }
}

impl BuildKeys {
    /// By how much a joined batch can outgrow the probe rows, if that is more than is usual.
    fn repeated_bytes(&self, probe: &RecordBatch, batch_rows: usize) -> Result<usize> {
        let widest = widest_row(probe.columns());
        let worst = widest.saturating_mul(batch_rows - 1);
        if worst <= MAX_BATCH_BYTES {
            return Ok(0);
        }
        let matches = match self.most_matches.get() {
            Some(matches) => *matches,
            None => self.count_matches().map(|it| *self.most_matches.get_or_init(|| it))?,
        };
        let bytes = worst.min(batch_bytes(probe).saturating_mul(matches.saturating_sub(1)));
        if bytes <= MAX_BATCH_BYTES {
            return Ok(0);
        }
        self.query.saw_wide_rows(widest);
        Ok(bytes)
    }

    /// How many rows have the commonest key.
    fn count_matches(&self) -> Result<usize> {
        let (mut all, state) = (Vec::new(), RandomState::with_seed(0));
        for batch in &self.batches {
            let (rows, start) = (batch.num_rows(), all.len());
            let keys: Vec<ArrayRef> =
                self.keys.iter().map(|it| it.evaluate(batch)?.into_array(rows)).try_collect()?;
            all.resize(start + rows, 0);
            create_hashes(&keys, &state, &mut all[start..])?;
        }
        all.sort_unstable();
        Ok(all.chunk_by(u64::eq).map(<[u64]>::len).max().unwrap_or(0))
    }
}

fn with_only(batch: &RecordBatch, kept: &[usize]) -> Result<RecordBatch> {
    let column = |(at, values): (usize, &ArrayRef)| match kept.contains(&at) {
        true => Arc::clone(values),
        false => Arc::new(NullArray::new(values.len())),
    };
    let columns = batch.columns().iter().enumerate().map(column).collect_vec();
    let field = |(field, values): (&FieldRef, &ArrayRef)| {
        Field::new(field.name(), values.data_type().clone(), true)
    };
    let schema =
        Schema::new(batch.schema_ref().fields().iter().zip(&columns).map(field).collect_vec());
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::new(schema), columns, &options)?)
}
