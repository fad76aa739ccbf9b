//! The logical rewrites that run before placement: DataFusion's, and ours where its would give
//! another answer than SQL's. One rule per file.

mod coercion;
mod lossy_casts;
mod null_aware_in;
mod types;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{Analyzer, AnalyzerRule, Optimizer, OptimizerRule};

pub use types::SqlTypes;

/// These reshape a plan for DataFusion's own execution, and only hide its meaning from an engine.
const SKIPPED: [&str; 4] = [
    "common_sub_expression_eliminate",
    "single_distinct_aggregation_to_group_by",
    "extract_leaf_expressions",
    "push_down_leaf_projections",
];

pub(crate) fn optimizer_rules() -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    Optimizer::new().rules.into_iter().filter(|rule| !SKIPPED.contains(&rule.name())).collect()
}

/// DataFusion's own rules coerce types, so ours come before or after by whether they need that done.
pub(crate) fn analyzer_rules() -> Vec<Arc<dyn AnalyzerRule + Send + Sync>> {
    let mut rules = Analyzer::new().rules;
    rules.insert(0, Arc::new(EachExpression { name: "coercion", rewrite: coercion::rewrite }));
    rules.push(Arc::new(null_aware_in::NullAwareIn));
    rules.push(Arc::new(EachExpression { name: "lossy_casts", rewrite: lossy_casts::rewrite }));
    rules
}

/// Applies a function to every node of every expression, leaves first.
#[derive(Debug)]
struct EachExpression {
    name: &'static str,
    rewrite: fn(Expr, &DFSchema) -> Transformed<Expr>,
}

impl AnalyzerRule for EachExpression {
    fn name(&self) -> &str {
        self.name
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_up_with_subqueries(|node| {
            let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                let expr = expr.transform_up(|it| Ok((self.rewrite)(it, &schema)))?;
                Ok(expr.update_data(|it| name.restore(it)))
            })
        })?;
        Ok(rewritten.data)
    }
}
