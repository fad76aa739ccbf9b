//! Keeps the third truth value of `x IN (SELECT y …)`.
//!
//! DataFusion's join for it says only whether there is a match. That is enough where unknown counts
//! as false, and it has a special join for a plain `WHERE x NOT IN (…)`. Anywhere else, such as under
//! `OR NOT` or in a correlated `NOT IN`, a miss must be told from a comparison with NULL:
//!
//! ```sql
//! x IN (S) OR (NULL AND (EXISTS (S WHERE y IS NULL) OR (x IS NULL AND EXISTS (S))))
//! ```

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, Filter, LogicalPlan, LogicalPlanBuilder, Operator, Subquery,
    lit, not,
};
use datafusion::scalar::ScalarValue;
use tributary_optimizer::verbatim;

use super::each_expression;

/// Where in a `WHERE` clause an expression stands.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Conjunct,
    /// Under `AND` and `OR` only, so that unknown still counts as false.
    Disjunct,
}

pub(super) fn rewrite(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let has_in = |it: &Expr| it.exists(|it| Ok(matches!(it, Expr::InSubquery(_))));
    match node {
        LogicalPlan::Filter(Filter { predicate, input, .. }) if has_in(&predicate)? => {
            let predicate = in_filter(predicate, Position::Conjunct, input.schema())?;
            Ok(Transformed::yes(LogicalPlan::Filter(Filter::try_new(predicate, input)?)))
        }
        LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) => {
            each_expression(node, spelled_out)
        }
        other => Ok(Transformed::no(other)),
    }
}

fn spelled_out(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    match expr {
        Expr::InSubquery(test) => three_valued(test, schema).map(Transformed::yes),
        other => Ok(Transformed::no(other)),
    }
}

fn in_filter(predicate: Expr, position: Position, schema: &DFSchema) -> Result<Expr> {
    match predicate {
        Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => {
            let position = if op == Operator::And { position } else { Position::Disjunct };
            Ok(predicate
                .map_children(|it| in_filter(it, position, schema).map(Transformed::yes))?
                .data)
        }
        Expr::InSubquery(ref test)
            if !test.negated || (position == Position::Conjunct && is_plain(test)) =>
        {
            Ok(predicate)
        }
        other => Ok(other.transform_up(|it| spelled_out(it, schema))?.data),
    }
}

fn is_plain(test: &InSubquery) -> bool {
    test.subquery.outer_ref_columns.is_empty() && test.expr.any_column_refs()
}

fn three_valued(test: InSubquery, schema: &DFSchema) -> Result<Expr> {
    let rows = &test.subquery;
    let Some((table, value)) = rows.subquery.schema().iter().next() else {
        return Ok(Expr::InSubquery(test));
    };
    if !value.is_nullable() && !test.expr.nullable(schema)? {
        return Ok(Expr::InSubquery(test));
    }
    let has_null = exists(rows, Expr::from((table, value)).is_null())?;
    let unknown = has_null.or(test.expr.clone().is_null().and(exists(rows, lit(true))?));
    let negated = test.negated;
    let matched = Expr::InSubquery(InSubquery { negated: false, ..test });
    // The wrapper keeps the simplifier from moving a `NOT` back in.
    let value = verbatim().call(vec![matched.or(lit(ScalarValue::Boolean(None)).and(unknown))]);
    Ok(if negated { not(value) } else { value })
}

fn exists(rows: &Subquery, predicate: Expr) -> Result<Expr> {
    let matching = LogicalPlanBuilder::from(Arc::clone(&rows.subquery)).filter(predicate)?;
    let matching =
        if rows.outer_ref_columns.is_empty() { matching.limit(0, Some(1))? } else { matching };
    Ok(Expr::Exists(Exists::new(rows.with_plan(Arc::new(matching.build()?)), false)))
}
