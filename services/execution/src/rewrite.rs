//! Which of DataFusion's logical rewrites run before placement.

use std::sync::Arc;

use datafusion::optimizer::{Optimizer, OptimizerRule};

/// These reshape a plan for DataFusion's own execution, and only hide its meaning from an engine.
const SKIPPED: [&str; 4] = [
    "common_sub_expression_eliminate",
    "single_distinct_aggregation_to_group_by",
    "extract_leaf_expressions",
    "push_down_leaf_projections",
];

pub(crate) fn rules() -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    Optimizer::new().rules.into_iter().filter(|rule| !SKIPPED.contains(&rule.name())).collect()
}
