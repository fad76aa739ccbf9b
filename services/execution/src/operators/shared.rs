//! One of several places in a plan that need the same rows. The first to run computes them for all.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::{TryFutureExt, stream};
use tokio::sync::OnceCell;

use super::{Plan, collected, plan_basics, streaming};

pub(crate) type SharedRows = Arc<OnceCell<(Vec<RecordBatch>, MemoryReservation)>>;

#[derive(Debug)]
pub(crate) struct SharedExec {
    rows: SharedRows,
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl SharedExec {
    pub(crate) fn plan(rows: &SharedRows, mut inputs: Vec<Plan>) -> Result<Plan> {
        let input = inputs.pop().ok_or_else(|| internal_datafusion_err!("nothing to share"))?;
        Ok(Arc::new(Self {
            rows: Arc::clone(rows),
            properties: Arc::new(streaming(input.schema(), 1)),
            input,
        }))
    }
}

impl DisplayAs for SharedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for SharedExec {
    plan_basics!("SharedExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::plan(&self.rows, children)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (rows, input) = (Arc::clone(&self.rows), Arc::clone(&self.input));
        let batches = async move {
            let compute = async || {
                let rows = execute_stream(Arc::clone(&input), Arc::clone(&context))?;
                collected("Shared", rows, &context).await
            };
            let (batches, _) = rows.get_or_try_init(compute).await?;
            // Each place has its own names for the columns.
            let renamed = batches
                .iter()
                .map(|it| Ok(RecordBatch::try_new(input.schema(), it.columns().to_vec())?));
            Ok(stream::iter(renamed.collect::<Vec<_>>()))
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten_stream())))
    }
}
