//! The streams that take the place of DataFusion's.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{BatchCoalescer, filter_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::LimitStream;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr, WindowExpr};
use futures::stream;
use itertools::Itertools;
use tributary_functions::limits::batch_bytes as bytes_of;
use tributary_functions::window::Evaluator;

use super::pages::PageStore;
use super::slices::Slices;
use crate::operators::started::with_schema;
use crate::resources::batch_bytes;

/// The first rows in some order are kept in a heap, which cannot spill, up to this many batches.
const MAX_BATCHES_IN_HEAP: usize = 8;

pub(super) fn project(
    projection: &ProjectionExec,
    input: SendableRecordBatchStream,
    context: &TaskContext,
) -> SendableRecordBatchStream {
    let exprs = projection.expr().iter().map(|it| Arc::clone(&it.expr)).collect_vec();
    let state = (Slices::new(input, context), exprs, projection.schema());
    let rows = stream::try_unfold(state, async |(mut slices, exprs, schema)| {
        if !slices.has_rows().await? {
            return Ok(None);
        }
        let (rows, columns) = slices.next(|rows| {
            let column =
                |it: &Arc<dyn PhysicalExpr>| it.evaluate(rows)?.into_array(rows.num_rows());
            exprs.iter().map(column).collect()
        })?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&schema), columns, &options)?;
        Ok(Some((batch, (slices, exprs, schema))))
    });
    with_schema(projection.schema(), rows)
}

struct Filter {
    slices: Slices,
    predicate: Arc<dyn PhysicalExpr>,
    columns: Option<Vec<usize>>,
    /// How many more rows are wanted. It is 0 too once the input has ended.
    wanted: usize,
    passed: BatchCoalescer,
    bytes: usize,
    max_bytes: usize,
}

/// It ends a batch at a number of bytes as well as of rows.
pub(super) fn filter(
    filter: &FilterExec,
    input: SendableRecordBatchStream,
    context: &TaskContext,
) -> SendableRecordBatchStream {
    let rows = filter.batch_size().min(context.session_config().batch_size());
    let state = Filter {
        slices: Slices::new(input, context),
        predicate: Arc::clone(filter.predicate()),
        columns: filter.projection().as_ref().map(|it| it.to_vec()),
        wanted: filter.fetch().unwrap_or(usize::MAX),
        passed: BatchCoalescer::new(filter.schema(), rows)
            .with_biggest_coalesce_batch_size(Some(rows / 2)),
        bytes: 0,
        max_bytes: 2 * batch_bytes(&**context.memory_pool()),
    };
    let rows =
        stream::try_unfold(state, async |mut it| Ok(it.next().await?.map(|batch| (batch, it))));
    with_schema(filter.schema(), rows)
}

impl Filter {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while !self.passed.has_completed_batch() && self.wanted > 0 {
            if self.slices.has_rows().await? {
                self.test_some()?;
            } else {
                self.wanted = 0;
            }
            if self.wanted == 0 || self.bytes > self.max_bytes {
                self.passed.finish_buffered_batch()?;
            }
        }
        self.bytes = 0;
        Ok(self.passed.next_completed_batch())
    }

    fn test_some(&mut self) -> Result<()> {
        let test = |rows: &RecordBatch| self.predicate.evaluate(rows)?.into_array(rows.num_rows());
        let (rows, passes) = self.slices.next(test)?;
        let rows = self.columns.as_ref().map_or(Ok(rows.clone()), |it| rows.project(it))?;
        let passed = filter_record_batch(&rows, as_boolean_array(&passes)?)?;
        let passed = passed.slice(0, passed.num_rows().min(self.wanted));
        self.wanted -= passed.num_rows();
        self.bytes += bytes_of(&passed);
        Ok(self.passed.push_batch(passed)?)
    }
}

/// Its input is sorted by the keys of the calls.
pub(super) fn window(
    calls: &[Arc<dyn WindowExpr>],
    schema: SchemaRef,
    input: SendableRecordBatchStream,
    context: &TaskContext,
) -> Result<SendableRecordBatchStream> {
    let (pool, schemas) = (context.memory_pool(), (&*input.schema(), Arc::clone(&schema)));
    let memory = MemoryConsumer::new("a window function").register(pool);
    let evaluator = Evaluator::new(calls, schemas, batch_bytes(&**pool), memory)?;
    let state = (evaluator, Some(Slices::new(input, context)), PageStore::new("Window", context)?);
    let rows = stream::try_unfold(state, async |(mut evaluator, mut input, mut store)| {
        loop {
            if let Some(batch) = evaluator.next_batch()? {
                return Ok::<_, DataFusionError>(Some((batch, (evaluator, input, store))));
            }
            let Some(slices) = &mut input else { return Ok(None) };
            if slices.has_rows().await? {
                let (rows, operands) = slices.next(|rows| evaluator.operands(rows))?;
                evaluator.push(&rows, operands, &mut store)?;
            } else {
                evaluator.finish();
                input = None;
            }
        }
    });
    Ok(with_schema(schema, rows))
}

/// A sort that keeps very many of its first rows sorts them all, since that can spill.
pub(super) fn sort(
    sort: &SortExec,
    partition: usize,
    context: &Arc<TaskContext>,
) -> Result<SendableRecordBatchStream> {
    let is_limited = matches!(context.memory_pool().memory_limit(), MemoryLimit::Finite(_));
    let max_rows = MAX_BATCHES_IN_HEAP * context.session_config().batch_size();
    if !is_limited || sort.fetch().is_none_or(|it| it <= max_rows) {
        return sort.execute(partition, Arc::clone(context));
    }
    let all = SortExec::new(sort.expr().clone(), Arc::clone(sort.input()))
        .with_preserve_partitioning(sort.preserve_partitioning())
        .execute(partition, Arc::clone(context))?;
    let metrics = BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), partition);
    Ok(Box::pin(LimitStream::new(all, 0, sort.fetch(), metrics)))
}
