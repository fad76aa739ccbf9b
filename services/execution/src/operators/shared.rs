//! One of several uses of the same rows in a plan. The first use to run computes the rows for all.

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, TryFutureExt, stream};
use tributary_optimizer::{Placed, Step};

use super::{Plan, collected, plan_basics, streaming};
use crate::leases::Leases;

type Collected = Result<Arc<(Vec<RecordBatch>, MemoryReservation)>, Arc<DataFusionError>>;

#[derive(Clone, Debug, Default)]
pub(crate) struct SharedRows {
    /// Any use that waits for the rows drives their computation, because the use that started it may
    /// not be polled again until another use has finished.
    collected: Arc<OnceLock<Shared<BoxFuture<'static, Collected>>>>,
    /// The engine and id of the remote nodes of every use. Only one use's nodes run.
    remotes: Arc<Mutex<Vec<(String, usize)>>>,
}

impl SharedRows {
    pub(crate) fn add_use(&self, input: &Placed) {
        let remotes = input.nodes().into_iter().filter_map(|node| match &node.step {
            Step::Remote(remote) => Some((remote.engine.clone(), node.id)),
            _ => None,
        });
        self.remotes.lock().unwrap_or_else(PoisonError::into_inner).extend(remotes);
    }
}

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
            rows: rows.clone(),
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
        let (input, schema) = (Arc::clone(&self.input), self.schema());
        let remotes = self.rows.remotes.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let compute = async move {
            let rows = execute_stream(input, Arc::clone(&context))?;
            let rows = collected("Shared", rows, &context).await?;
            for (engine, node) in remotes {
                Leases::of(&context)?.engine(&engine)?.finish(node, 0);
            }
            Ok::<_, DataFusionError>(rows)
        };
        let rows = self
            .rows
            .collected
            .get_or_init(|| compute.map_ok(Arc::new).map_err(Arc::new).boxed().shared());
        let batches = rows.clone().map_err(DataFusionError::Shared).map_ok(move |rows| {
            // Each use has its own names for the columns.
            let renamed = |it: &RecordBatch| {
                Ok(RecordBatch::try_new(Arc::clone(&schema), it.columns().to_vec())?)
            };
            stream::iter(rows.0.iter().map(renamed).collect::<Vec<_>>())
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten_stream())))
    }
}
