//! Keeps a sorted result in one partition.
//!
//! DataFusion repartitions the input of a costly projection even above the query's last sort, and
//! the batches then reach the client in any order.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};

use super::Plan;
use super::measure::MeasureExec;
use super::opaque::OpaqueExec;

#[derive(Debug)]
pub(super) struct KeepSortedResult;

impl PhysicalOptimizerRule for KeepSortedResult {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        unshared(plan)
    }

    fn name(&self) -> &str {
        "KeepSortedResult"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn unshared(plan: Plan) -> Result<Plan> {
    if let Some(exchange) = plan.downcast_ref::<RepartitionExec>() {
        let input = exchange.input();
        let is_needless = matches!(exchange.partitioning(), Partitioning::RoundRobinBatch(_))
            && input.output_partitioning().partition_count() == 1
            && is_sorted(input);
        return if is_needless { unshared(Plan::clone(input)) } else { Ok(plan) };
    }
    if plan.maintains_input_order() == [true] || plan.is::<CoalescePartitionsExec>() {
        return Ok(plan.map_children(|it| unshared(it).map(Transformed::yes))?.data);
    }
    Ok(plan)
}

/// Rows are still sorted after an operator has dropped or hidden the sort keys.
fn is_sorted(plan: &Plan) -> bool {
    let hides = plan.is::<ProjectionExec>() || plan.is::<OpaqueExec>() || plan.is::<MeasureExec>();
    plan.output_ordering().is_some() || hides && plan.children().into_iter().all(is_sorted)
}
