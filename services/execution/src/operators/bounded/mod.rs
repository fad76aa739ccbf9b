//! Keeps each operator of a finished plan within the memory limit, and lets its query be stopped.
//!
//! DataFusion sizes batches by rows, and its operators yield only when their input has to wait. So
//! each is put in a [`BoundedExec`], which yields between batches and watches their [`width`]. Those
//! that would build far more than they are given get a stream of our own.

mod pages;
mod slices;
mod streams;
mod unnest;
mod width;

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use datafusion_distributed::{DistributedLeafExec, NetworkBoundaryExt};

use super::bounded_join::{BoundedJoinExec, with_bounded_joins};
use super::key_join::KeyJoinExec;
use super::recursive::RecursiveExec;
use super::{Plan, with_children};
pub(super) use pages::PageStore;
use width::Reader;

/// Bounds every operator that this process runs. The shape of the plan does not change.
pub(crate) fn with_limits(plan: Plan) -> Result<Plan> {
    bounded(with_bounded_joins(plan)?, Reader::Streams)
}

/// Like [`with_limits`], for a plan whose join has a small build side.
pub(super) fn with_limits_below_join(plan: Plan) -> Result<Plan> {
    bounded(plan, Reader::Streams)
}

fn bounded(plan: Plan, reader: Reader) -> Result<Plan> {
    if plan.is_network_boundary() || plan.is::<DistributedLeafExec>() {
        return Ok(plan);
    }
    let is_join = plan.is::<BoundedJoinExec>()
        || plan.is::<HashJoinExec>()
        || plan.is::<NestedLoopJoinExec>();
    let merges = plan.is::<SortPreservingMergeExec>() || plan.is::<SortMergeJoinExec>();
    let makes_batches = is_join
        || merges
        || plan.children().is_empty()
        || plan.is::<AggregateExec>()
        || plan.is::<BoundedWindowAggExec>()
        || plan.is::<FilterExec>()
        || plan.is::<KeyJoinExec>()
        || plan.is::<ProjectionExec>()
        || plan.is::<RecursiveExec>()
        || plan.is::<SortExec>()
        || plan.is::<UnnestExec>()
        || plan.is::<WindowAggExec>();
    let reads = |input: usize| match plan.downcast_ref::<RepartitionExec>() {
        Some(exchange) => Reader::Gathers(exchange.partitioning().partition_count()),
        _ if plan.is::<SortMergeJoinExec>() => Reader::Repeats,
        _ if merges || (is_join && input == 1) => Reader::Gathers(1),
        _ if plan.downcast_ref::<SortExec>().is_some_and(|it| it.fetch().is_none()) => {
            Reader::Gathers(1)
        }
        _ if makes_batches => Reader::Streams,
        _ => reader,
    };
    let mut inputs = 0..;
    let plan = Arc::clone(&plan).map_children(|input| {
        bounded(input, reads(inputs.next().unwrap_or_default())).map(Transformed::yes)
    })?;
    Ok(if makes_batches { Arc::new(BoundedExec { plan: plan.data, reader }) } else { plan.data })
}

/// It takes its operator's place, with the same children and metrics: the planner matches a worker's
/// metrics to operators by position.
#[derive(Debug)]
struct BoundedExec {
    plan: Plan,
    /// What the next operator does with the batches.
    reader: Reader,
}

impl DisplayAs for BoundedExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.plan.fmt_as(format, f)
    }
}

impl ExecutionPlan for BoundedExec {
    fn name(&self) -> &str {
        self.plan.name()
    }

    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        Some(self.plan.as_ref())
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.plan.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.plan.children()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.plan.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { plan: with_children(Arc::clone(&self.plan), children)?, ..*self }))
    }

    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        Ok(Arc::new(Self { plan: Arc::clone(&self.plan).reset_state()?, ..*self }))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.plan.metrics()
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let plan = &self.plan;
        let input = |input: &Plan| input.execute(partition, Arc::clone(&context));
        let rows = if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            streams::project(projection, input(projection.input())?, &context)
        } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
            streams::filter(filter, input(filter.input())?, &context)
        } else if let Some(window) = plan.downcast_ref::<WindowAggExec>() {
            streams::window(window.window_expr(), plan.schema(), input(window.input())?, &context)?
        } else if let Some(window) = plan.downcast_ref::<BoundedWindowAggExec>() {
            streams::window(window.window_expr(), plan.schema(), input(window.input())?, &context)?
        } else if let Some(lists) = plan.downcast_ref::<UnnestExec>() {
            unnest::in_pieces(lists, input(lists.input())?, &context)?
        } else if let Some(sort) = plan.downcast_ref::<SortExec>() {
            streams::sort(sort, partition, &context)?
        } else {
            input(plan)?
        };
        width::watched(rows, self.reader, plan.is::<AggregateExec>(), &context)
    }
}
