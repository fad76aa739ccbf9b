//! Joins in the `EXISTS` and `IN` subqueries of a select list or an aggregate.
//!
//! DataFusion does that only in a filter. So each is put in a filter over the node's input, and of
//! what DataFusion makes of that, the join is kept and the predicate takes the subquery's place.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, Filter, LogicalPlan};
use datafusion::optimizer::decorrelate_predicate_subquery::DecorrelatePredicateSubquery;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use tributary_optimizer::verbatim;

#[derive(Debug)]
pub(super) struct SelectedSubqueries;

impl OptimizerRule for SelectedSubqueries {
    fn name(&self) -> &str {
        "selected_subqueries"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut input = match &node {
            LogicalPlan::Projection(projection) => Arc::clone(&projection.input),
            LogicalPlan::Aggregate(aggregate) => Arc::clone(&aggregate.input),
            _ => return Ok(Transformed::no(node)),
        };
        let names = NamePreserver::new(&node);
        let node = node.map_expressions(|expr| {
            if !expr.exists(|it| Ok(is_test(it)))? {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            let joined = expr.transform_up(|it| {
                if is_test(&it) { joined(it, &mut input, config) } else { Ok(Transformed::no(it)) }
            })?;
            Ok(joined.update_data(|it| name.restore(it)))
        })?;
        if !node.transformed {
            return Ok(node);
        }
        node.data.map_children(|_| Ok(Transformed::yes(input.as_ref().clone())))
    }
}

fn is_test(expr: &Expr) -> bool {
    matches!(expr, Expr::Exists(_) | Expr::InSubquery(_))
}

fn joined(
    test: Expr,
    input: &mut Arc<LogicalPlan>,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<Expr>> {
    // Bare, it would become a semi join and drop rows.
    let filter = Filter::try_new(verbatim().call(vec![test.clone()]), Arc::clone(input))?;
    let rewritten =
        DecorrelatePredicateSubquery::new().rewrite(LogicalPlan::Filter(filter), config)?.data;
    let [LogicalPlan::Filter(filter)] = rewritten.inputs()[..] else {
        return Ok(Transformed::no(test));
    };
    if !matches!(rewritten, LogicalPlan::Projection(_)) {
        return Ok(Transformed::no(test));
    }
    *input = Arc::clone(&filter.input);
    Ok(Transformed::yes(filter.predicate.clone()))
}
