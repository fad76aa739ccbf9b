//! Where a plan may have parameters, if it is to serve for all their values.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator};
use tributary_ir::param::{first_in, position};
use tributary_ir::{Fragment, Operator};

use crate::{Placed, Step};

pub(super) fn are_only_compared(tree: &Fragment) -> bool {
    let is_unfit = |expr: &Expr| {
        let mut holds_parameter = false;
        expr.apply_children(|child| {
            holds_parameter |= position(child).is_some();
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(holds_parameter && !is_comparison(expr))
    };
    let is_fit =
        |expr: &Expr| position(expr).is_none() && matches!(expr.exists(is_unfit), Ok(false));
    !tree.any(&|operator| !operator.exprs().into_iter().all(is_fit))
}

/// Whether a filter on a parameter was kept from an engine, which may take it with another value.
pub(super) fn stays_with_us(root: &Placed) -> bool {
    root.nodes().iter().any(|node| match (&node.step, node.inputs.as_slice()) {
        (Step::Operator(operator), [Placed { step: Step::Remote(_), .. }]) => {
            matches!(operator.as_ref(), Operator::Filter(all) if all.iter().any(|it| first_in(it).is_some()))
        }
        _ => false,
    })
}

fn is_comparison(expr: &Expr) -> bool {
    use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    matches!(
        expr,
        Expr::BinaryExpr(BinaryExpr { op: Eq | NotEq | Lt | LtEq | Gt | GtEq, .. })
            | Expr::InList(_)
            | Expr::Between(_)
            | Expr::Like(_)
    )
}
