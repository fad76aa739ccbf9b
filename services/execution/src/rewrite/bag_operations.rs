//! Makes `INTERSECT ALL` and `EXCEPT ALL` count duplicates.
//!
//! DataFusion plans them as semi and anti joins, so one row on the right matches any number on the
//! left. Numbering the duplicates on each side, and joining on the number too, pairs them off.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder, Window,
};

pub(super) fn rewrite(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let join = match node {
        LogicalPlan::Join(join) if is_bag_operation(&join) => join,
        other => return Ok(Transformed::no(other)),
    };
    let (left_keys, right_keys): (Vec<Expr>, Vec<Expr>) = join.on.iter().cloned().unzip();
    let (left, left_number) = numbered(join.left, left_keys, "left duplicate")?;
    let (right, right_number) = numbered(join.right, right_keys, "right duplicate")?;
    let on = [join.on, vec![(left_number, right_number)]].concat();
    let Join { join_type, join_constraint, null_equality, schema, .. } = join;
    let paired =
        Join::try_new(left, right, on, None, join_type, join_constraint, null_equality, false)?;
    let columns = schema.columns().into_iter().map(Expr::Column);
    LogicalPlanBuilder::from(LogicalPlan::Join(paired))
        .project(columns)?
        .build()
        .map(Transformed::yes)
}

/// Before any rewrite, only set operations match NULL with NULL. Without `ALL` they start with `DISTINCT`.
fn is_bag_operation(join: &Join) -> bool {
    matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        && join.null_equality == NullEquality::NullEqualsNull
        && !matches!(join.left.as_ref(), LogicalPlan::Distinct(_))
}

fn numbered(
    rows: Arc<LogicalPlan>,
    keys: Vec<Expr>,
    name: &str,
) -> Result<(Arc<LogicalPlan>, Expr)> {
    let number = row_number().partition_by(keys).build()?.alias(name);
    let window = LogicalPlan::Window(Window::try_new(vec![number], rows)?);
    Ok((Arc::new(window), Expr::Column(Column::new_unqualified(name))))
}
