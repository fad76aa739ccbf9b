//! Turns a correlated subquery that picks a row into aggregates, which DataFusion can make joins of.
//!
//! ```sql
//! (SELECT v FROM t WHERE …)                     single_row((SELECT min(v) …), (SELECT count(*) …))
//! (SELECT v FROM t WHERE … ORDER BY k LIMIT 1)  (SELECT first_value(v ORDER BY k) FROM t WHERE …)
//! ```
//!
//! The count is checked outside, since duplicates that no outer row asks for are no error.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::functions_aggregate::expr_fn::{count, first_value, min};
use datafusion::logical_expr::{
    Expr, FetchType, LogicalPlan, LogicalPlanBuilder, SkipType, Subquery, lit,
};
use tributary_optimizer::single_row;

pub(super) fn rewrite(expr: Expr, _: &DFSchema) -> Result<Transformed<Expr>> {
    let subquery = match &expr {
        Expr::ScalarSubquery(it)
            if !it.outer_ref_columns.is_empty() && it.subquery.schema().fields().len() == 1 =>
        {
            it
        }
        _ => return Ok(Transformed::no(expr)),
    };
    let rows = &subquery.subquery;
    let (table, field) = rows.schema().qualified_field(0);
    let value = Expr::from((table, field));
    let rewritten = match rows.as_ref() {
        LogicalPlan::Limit(limit) => match (limit.get_skip_type()?, limit.get_fetch_type()?) {
            (SkipType::Literal(0), FetchType::Literal(Some(1))) => {
                first_row(subquery, &limit.input, value)?
            }
            _ => return Ok(Transformed::no(expr)),
        },
        _ if is_aggregated(rows) => return Ok(Transformed::no(expr)),
        _ => {
            // Engines have `min`, and of one row it is that row.
            let has_min = field.data_type().is_primitive() || field.data_type().is_string();
            let only = if has_min { min(value) } else { first_value(value, Vec::new()) };
            single_row().call(vec![
                aggregated(subquery, rows, only)?,
                aggregated(subquery, rows, count(lit(1_i64)))?,
            ])
        }
    };
    Ok(Transformed::yes(rewritten))
}

fn first_row(subquery: &Subquery, rows: &Arc<LogicalPlan>, value: Expr) -> Result<Expr> {
    match rows.as_ref() {
        LogicalPlan::Sort(sort) => {
            aggregated(subquery, &sort.input, first_value(value, sort.expr.clone()))
        }
        // This only drops the columns that were added to sort by.
        LogicalPlan::Projection(kept) if matches!(kept.input.as_ref(), LogicalPlan::Sort(_)) => {
            first_row(
                subquery,
                &kept.input,
                kept.expr.first().cloned().map_or(value, Expr::unalias),
            )
        }
        _ => aggregated(subquery, rows, first_value(value, Vec::new())),
    }
}

fn aggregated(subquery: &Subquery, rows: &Arc<LogicalPlan>, function: Expr) -> Result<Expr> {
    let plan =
        LogicalPlanBuilder::from(Arc::clone(rows)).aggregate(Vec::<Expr>::new(), [function])?;
    let result = plan.schema().columns().into_iter().map(Expr::Column);
    Ok(Expr::ScalarSubquery(subquery.with_plan(Arc::new(plan.project(result)?.build()?))))
}

fn is_aggregated(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(_) => true,
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) => {
            plan.inputs().into_iter().all(is_aggregated)
        }
        _ => false,
    }
}
