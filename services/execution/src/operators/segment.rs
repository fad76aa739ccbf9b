//! A part of a deep plan that has been through the physical rules already, and is hidden from them.
//!
//! Several of DataFusion's rules walk the whole tree below each operator. Planning a deep plan in
//! segments keeps that linear. The segments are put together again before the plan runs.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};

use super::opaque::OpaqueExec;
use super::{Plan, plan_basics, streaming};

#[derive(Debug)]
pub(crate) struct SegmentExec {
    hidden: Plan,
    properties: Arc<PlanProperties>,
}

impl SegmentExec {
    pub(crate) fn plan(hidden: Plan) -> Plan {
        let partitions = hidden.output_partitioning().partition_count();
        Arc::new(Self { properties: Arc::new(streaming(hidden.schema(), partitions)), hidden })
    }
}

/// The plan with each segment in its place.
pub(crate) fn joined_up(plan: Plan) -> Result<Plan> {
    let whole = plan.transform_up(|node| match node.downcast_ref::<SegmentExec>() {
        Some(segment) => OpaqueExec::plan(vec![Arc::clone(&segment.hidden)]).map(Transformed::yes),
        None => Ok(Transformed::no(node)),
    });
    Ok(whole?.data)
}

impl DisplayAs for SegmentExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for SegmentExec {
    plan_basics!(leaf "SegmentExec");

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        internal_err!("a segment was left out of its plan")
    }
}
