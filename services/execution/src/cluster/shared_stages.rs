//! Adds the stages that several operators read to a plan, which is otherwise a tree.
//!
//! Each is cut like a query of its own. It then hangs beside the real plan, below a root that never
//! reads it, so that datafusion-distributed sends it to the workers and gathers its figures.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use datafusion_distributed::{
    DistributedExec, NetworkBoundary, NetworkBoundaryExt, NetworkCoalesceExec, Stage,
};
use futures::{StreamExt, stream};
use uuid::Uuid;

use super::stages::{Stages, is_distributed};
use crate::operators::replay::ReplayExec;
use crate::operators::replay_scan::KeptStage;
use crate::operators::{Plan, plan_basics, streaming};

pub(crate) struct SharedStage {
    boundary: Plan,
    pub(crate) kept: Arc<KeptStage>,
}

impl SharedStage {
    /// `plan` has been cut, and had a [`ReplayExec`] as its root.
    pub(crate) fn of(plan: &Plan, stages: &Stages) -> Result<Self> {
        if plan.is::<ReplayExec>() {
            return Self::of(&on_one_worker(plan)?, stages);
        }
        let Some(stage) = plan.as_network_boundary().map(|it| it.input_stage()) else {
            let [input] = plan.children()[..] else { return internal_err!("no stage to share") };
            return Self::of(input, stages);
        };
        let head =
            stage.local_plan().ok_or_else(|| internal_datafusion_err!("no plan to share"))?;
        let Some(replay) = head.downcast_ref::<ReplayExec>() else {
            return internal_err!("a shared stage is headed by {}", head.name());
        };
        let kept = KeptStage {
            query_id: stage.query_id(),
            number: stage.num(),
            workers: stages.router.route(head, stage.task_count()),
            partitions: replay.partitions,
        };
        Ok(Self { boundary: Arc::clone(plan), kept: Arc::new(kept) })
    }
}

/// A stage of one task would stay in the planner, which workers cannot call.
fn on_one_worker(plan: &Plan) -> Result<Plan> {
    let boundary = NetworkCoalesceExec::try_new(Arc::clone(plan), 1, 1)?;
    let mut stage = boundary.input_stage().clone();
    if let Stage::Local(stage) = &mut stage {
        stage.query_id = Uuid::new_v4();
    }
    Ok(boundary.with_input_stage(stage)?)
}

/// The plan, with the shared stages that it reads.
pub(crate) fn with_shared_stages(plan: Plan, shared: &[SharedStage], is_measured: bool) -> Plan {
    if shared.is_empty() {
        return plan;
    }
    let head = match plan.children()[..] {
        [head] if is_distributed(&plan) => Arc::clone(head),
        _ => Arc::clone(&plan),
    };
    let root = SharingExec {
        properties: Arc::new(streaming(head.schema(), 1)),
        inputs: [&head].into_iter().chain(shared.iter().map(|it| &it.boundary)).cloned().collect(),
        stages: shared.iter().map(|it| Arc::clone(&it.kept)).collect(),
    };
    Arc::new(DistributedExec::new(Arc::new(root)).with_metrics_collection(is_measured))
}

/// Starts the shared stages, and gives the rows of its first input.
#[derive(Debug)]
struct SharingExec {
    inputs: Vec<Plan>,
    stages: Vec<Arc<KeptStage>>,
    properties: Arc<PlanProperties>,
}

impl DisplayAs for SharingExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for SharingExec {
    plan_basics!("SharingExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        let (stages, properties) = (self.stages.clone(), Arc::clone(&self.properties));
        Ok(Arc::new(Self { inputs, stages, properties }))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let head = self.inputs.first().ok_or_else(|| internal_datafusion_err!("no plan to run"))?;
        let starting = stream::select_all(self.stages.iter().map(|it| it.start(&context)));
        let rows = execute_stream(Arc::clone(head), context)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), starting.chain(rows))))
    }
}
