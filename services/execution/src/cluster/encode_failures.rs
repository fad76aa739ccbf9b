//! Heads a stage on a worker. It runs the stage as a part of its query, and has its errors keep their
//! type when they leave. See [`crate::failure`].

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_distributed::BroadcastExec;
use futures::TryStreamExt;

use crate::failure::encoded;
use crate::operators::{Plan, plan_basics, with_children};
use crate::task_context::QueryContext;

pub(super) fn with_encoded_failures(stage: Plan) -> Result<Plan> {
    let wrap = |plan: &Plan| Arc::new(EncodeFailuresExec(Arc::clone(plan))) as Plan;
    // datafusion-distributed replaces these when they head a stage, so the wrapper goes below them.
    if stage.is::<RepartitionExec>() || stage.is::<BroadcastExec>() {
        let inputs = stage.children().into_iter().map(wrap).collect();
        return with_children(stage, inputs);
    }
    Ok(wrap(&stage))
}

/// It takes its operator's place, with the same children and metrics: the planner matches a
/// worker's metrics to operators by position.
#[derive(Debug)]
struct EncodeFailuresExec(Plan);

impl DisplayAs for EncodeFailuresExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt_as(format, f)
    }
}

impl ExecutionPlan for EncodeFailuresExec {
    plan_basics!("EncodeFailuresExec");

    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        Some(self.0.as_ref())
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.0.children()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self(with_children(Arc::clone(&self.0), children)?)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.0.metrics()
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let query = QueryContext::of(&context)?;
        let rows = query.enter(|| self.0.execute(partition, context)).map_err(encoded)?;
        let rows = query.spawn(rows);
        Ok(Box::pin(RecordBatchStreamAdapter::new(rows.schema(), rows.map_err(encoded))))
    }
}
