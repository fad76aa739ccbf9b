//! The rules that improve a physical plan: DataFusion's, one of them guarded, and our own.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::aggregates::AggregateExec;

use super::Plan;
use super::sorted_result::KeepSortedResult;

pub(crate) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    for rule in rules.iter_mut().filter(|it| it.name() == AggregateStatistics::new().name()) {
        *rule = Arc::new(UnfilteredStatistics);
    }
    rules.push(Arc::new(KeepSortedResult));
    rules
}

/// Answers `count`, `min` and `max` from statistics. DataFusion's rule looks past an aggregate that
/// has a `FILTER`, and puts the answer of another one below in its place.
#[derive(Debug)]
struct UnfilteredStatistics;

impl PhysicalOptimizerRule for UnfilteredStatistics {
    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        let is_filtered = |it: &AggregateExec| it.filter_expr().iter().any(Option::is_some);
        match plan.exists(|it| Ok(it.downcast_ref().is_some_and(is_filtered)))? {
            true => Ok(plan),
            false => AggregateStatistics::new().optimize(plan, options),
        }
    }

    fn name(&self) -> &str {
        "UnfilteredStatistics"
    }

    fn schema_check(&self) -> bool {
        false
    }
}
