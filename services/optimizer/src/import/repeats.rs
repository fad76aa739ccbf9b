//! Finds the aggregates that a query computes more than once, as it does a `WITH` that it names twice.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::SourceTable;

/// Each repeated aggregate, with how often it occurs.
pub(crate) type Repeats = Vec<(LogicalPlan, usize)>;

pub(crate) fn repeats(plan: &LogicalPlan) -> Result<Repeats> {
    let mut seen: Repeats = Vec::new();
    let mut positions = HashMap::new();
    plan.apply_with_subqueries(|node| {
        if !matches!(node, LogicalPlan::Aggregate(_)) {
            return Ok(TreeNodeRecursion::Continue);
        }
        let position = *positions.entry(node.clone()).or_insert(seen.len());
        if let Some((_, uses)) = seen.get_mut(position) {
            *uses += 1;
            // What is inside it repeats only because it does.
            return Ok(TreeNodeRecursion::Jump);
        }
        seen.push((node.clone(), 1));
        Ok(TreeNodeRecursion::Continue)
    })?;
    seen.retain(|(aggregate, uses)| {
        *uses > 1 && aggregate.exists(|it| Ok(may_vary(it))).is_ok_and(|varies| !varies)
    });
    Ok(seen)
}

/// Whether two runs could differ: by chance, or through the work table of a recursive query.
fn may_vary(node: &LogicalPlan) -> bool {
    match node {
        LogicalPlan::TableScan(scan) => {
            !source_as_provider(&scan.source).is_ok_and(|it| it.is::<SourceTable>())
        }
        _ => node.expressions().iter().any(Expr::is_volatile),
    }
}
