//! Merges a task's sorted partitions before they cross the network.
//!
//! A task's partitions share one stream, and one buffer at its end. A merge that read them there would
//! wait for ever on one partition, once another had filled the buffer.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion_distributed::{NetworkBoundary, NetworkCoalesceExec, Stage};

use crate::operators::Plan;

pub(crate) fn merging_in_tasks(plan: Plan) -> Result<Plan> {
    plan.transform_up(|node| {
        let Some(merge) = node.downcast_ref::<SortPreservingMergeExec>() else {
            return Ok(Transformed::no(node));
        };
        let boundary = merge.input().downcast_ref::<NetworkCoalesceExec>();
        let mut stage = match boundary.map(|it| it.input_stage().clone()) {
            Some(Stage::Local(it)) if it.plan.output_partitioning().partition_count() > 1 => it,
            _ => return Ok(Transformed::no(node)),
        };
        let merged = |input: Plan| -> Plan {
            let plan = SortPreservingMergeExec::new(merge.expr().clone(), input);
            Arc::new(plan.with_fetch(merge.fetch()))
        };
        stage.plan = merged(stage.plan);
        let boundary = NetworkCoalesceExec::try_new(Arc::clone(&stage.plan), stage.tasks, 1)?
            .with_input_stage(Stage::Local(stage))?;
        Ok(Transformed::yes(merged(boundary)))
    })
    .data()
}
