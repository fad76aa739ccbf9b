//! A recursive query. Unlike DataFusion's, its step may read the work table any number of times,
//! which it does once a subquery in it has been decorrelated.

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::spill::get_record_batch_memory_size;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::{TryStreamExt, stream};
use itertools::Itertools;

use super::{Plan, plan_basics, streaming};

/// The hash set's overhead for each row.
const BYTES_PER_SEEN_ROW: usize = 32;

/// The rows that the latest step gave.
#[derive(Clone, Debug, Default)]
pub(crate) struct WorkTable(Arc<Mutex<Vec<RecordBatch>>>);

impl WorkTable {
    fn rows(&self) -> MutexGuard<'_, Vec<RecordBatch>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
pub(crate) struct RecursiveExec {
    table: WorkTable,
    is_distinct: bool,
    first: Plan,
    step: Plan,
    properties: Arc<PlanProperties>,
}

impl RecursiveExec {
    pub(crate) fn plan(table: &WorkTable, is_distinct: bool, inputs: Vec<Plan>) -> Result<Plan> {
        let terms = inputs.into_iter().collect_tuple();
        let (first, step): (Plan, Plan) =
            terms.ok_or_else(|| internal_datafusion_err!("a recursive query has two terms"))?;
        let properties = Arc::new(streaming(super::nullable(&first.schema()), 1));
        Ok(Arc::new(Self { table: table.clone(), is_distinct, first, step, properties }))
    }
}

impl DisplayAs for RecursiveExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for RecursiveExec {
    plan_basics!("RecursiveExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false, false]
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.first, &self.step]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::plan(&self.table, self.is_distinct, children)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let schema = self.schema();
        let fields = schema.fields().iter().map(|it| SortField::new(it.data_type().clone()));
        let converter =
            self.is_distinct.then(|| RowConverter::new(fields.collect())).transpose()?;
        let recursion = Recursion {
            schema: Arc::clone(&schema),
            table: self.table.clone(),
            step: Arc::clone(&self.step),
            rows: execute_stream(Arc::clone(&self.first), Arc::clone(&context))?,
            given: Vec::new(),
            seen: converter.map(|it| (it, HashSet::new())),
            memory: MemoryConsumer::new("Recursive").register(context.memory_pool()),
            context,
        };
        let batches = stream::try_unfold(recursion, async |mut it| {
            Ok(it.next().await?.map(|batch| (batch, it)))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }
}

struct Recursion {
    schema: SchemaRef,
    table: WorkTable,
    step: Plan,
    context: Arc<TaskContext>,
    /// The output of the term that is running.
    rows: SendableRecordBatchStream,
    given: Vec<RecordBatch>,
    seen: Option<(RowConverter, HashSet<Box<[u8]>>)>,
    memory: MemoryReservation,
}

impl Recursion {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            while let Some(batch) = self.rows.try_next().await? {
                let batch = self.unseen(RecordBatch::try_new(
                    Arc::clone(&self.schema),
                    batch.columns().to_vec(),
                )?)?;
                if batch.num_rows() > 0 {
                    self.memory.try_grow(get_record_batch_memory_size(&batch))?;
                    self.given.push(batch.clone());
                    return Ok(Some(batch));
                }
            }
            if self.given.is_empty() {
                return Ok(None);
            }
            let read = std::mem::replace(&mut *self.table.rows(), std::mem::take(&mut self.given));
            let bytes: usize = read.iter().map(get_record_batch_memory_size).sum();
            self.memory.shrink(bytes.min(self.memory.size()));
            // A query that never ends must still notice that it is cancelled.
            tokio::task::yield_now().await;
            self.rows = execute_stream(
                reset_plan_states(Arc::clone(&self.step))?,
                Arc::clone(&self.context),
            )?;
        }
    }

    fn unseen(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let Some((converter, seen)) = &mut self.seen else { return Ok(batch) };
        let (rows, mut bytes) = (converter.convert_columns(batch.columns())?, 0);
        let is_new = rows.iter().map(|row| {
            let is_new = seen.insert(row.data().into());
            bytes += usize::from(is_new) * (row.data().len() + BYTES_PER_SEEN_ROW);
            is_new
        });
        let is_new = BooleanArray::from(is_new.collect_vec());
        self.memory.try_grow(bytes)?;
        Ok(filter_record_batch(&batch, &is_new)?)
    }
}

#[derive(Debug)]
pub(crate) struct WorkTableExec {
    table: WorkTable,
    properties: Arc<PlanProperties>,
}

impl WorkTableExec {
    pub(crate) fn plan(table: &WorkTable, schema: SchemaRef) -> Plan {
        Arc::new(Self { table: table.clone(), properties: Arc::new(streaming(schema, 1)) })
    }
}

impl DisplayAs for WorkTableExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for WorkTableExec {
    plan_basics!(leaf "WorkTableExec");

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let renamed =
            |it: &RecordBatch| Ok(RecordBatch::try_new(self.schema(), it.columns().to_vec())?);
        let batches = self.table.rows().iter().map(renamed).collect_vec();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::iter(batches))))
    }
}
