//! The rules that improve a physical plan: DataFusion's, one of them guarded, and our own.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::expressions::CastExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::aggregates::AggregateExec;

use super::Plan;
use super::sorted_result::KeepSortedResult;

pub(crate) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    for rule in rules.iter_mut().filter(|it| it.name() == AggregateStatistics::new().name()) {
        *rule = Arc::new(GuardedStatistics);
    }
    rules.push(Arc::new(KeepSortedResult));
    rules
}

/// Answers `count`, `min` and `max` from statistics, except where DataFusion's rule is wrong. That
/// rule skips an aggregate that has a `FILTER`, and substitutes the answer of an aggregate below
/// it. It also assumes that a cast preserves the maximum, although `'8'` sorts after `'20'`.
#[derive(Debug)]
struct GuardedStatistics;

fn has_cast(node: &Plan) -> Result<bool> {
    let walk = node.apply_expressions(&mut |expr| {
        let is_found = expr.exists(|it| Ok(it.downcast_ref::<CastExpr>().is_some()))?;
        Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    })?;
    Ok(walk == TreeNodeRecursion::Stop)
}

impl PhysicalOptimizerRule for GuardedStatistics {
    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        let is_misread = |it: &Plan| {
            let Some(aggregate) = it.downcast_ref::<AggregateExec>() else { return Ok(false) };
            let is_filtered = aggregate.filter_expr().iter().any(Option::is_some);
            let has_extreme = aggregate.aggr_expr().iter().any(|it| it.get_minmax_desc().is_some());
            Ok(is_filtered || (has_extreme && aggregate.input().exists(has_cast)?))
        };
        match plan.exists(is_misread)? {
            true => Ok(plan),
            false => AggregateStatistics::new().optimize(plan, options),
        }
    }

    fn name(&self) -> &str {
        "GuardedStatistics"
    }

    fn schema_check(&self) -> bool {
        false
    }
}
