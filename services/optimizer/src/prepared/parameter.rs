//! Stand-ins for parameters: literals of the right type, marked with the parameter's position.
//! Dialects take them for any other literal, and estimates ignore their values.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::metadata::FieldMetadata;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_datafusion_err, plan_datafusion_err};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator as BinaryOperator, lit};
use datafusion::scalar::ScalarValue;
use tributary_fragment::{Fragment, Operator};

use crate::{Placed, Step};

const MARK: &str = "tributary.parameter";

pub(super) fn with_stand_ins(plan: LogicalPlan) -> Result<LogicalPlan> {
    let replace = |expr: Expr| {
        let Expr::Placeholder(parameter) = &expr else { return Ok(Transformed::no(expr)) };
        let untyped = || plan_datafusion_err!("{} has no type", parameter.id);
        let value = match parameter.field.as_ref().ok_or_else(untyped)?.data_type() {
            DataType::Utf8 => ScalarValue::from("a"),
            other => ScalarValue::new_default(other)?,
        };
        let number = parameter.id.trim_start_matches('$').to_owned();
        let mark = FieldMetadata::from(BTreeMap::from([(MARK.to_owned(), number)]));
        Ok(Transformed::yes(Expr::Literal(value, Some(mark))))
    };
    let replaced = plan
        .transform_up_with_subqueries(|node| node.map_expressions(|it| it.transform_up(replace)))?;
    Ok(replaced.data)
}

/// The position of the parameter that `expr` stands for.
pub(crate) fn position(expr: &Expr) -> Option<usize> {
    let Expr::Literal(_, Some(mark)) = expr else { return None };
    mark.inner().get(MARK)?.parse::<usize>().ok()?.checked_sub(1)
}

/// The position of the first parameter in `expr`.
pub(crate) fn first_in(expr: &Expr) -> Option<usize> {
    let mut first = None;
    let _never_fails = expr.exists(|part| {
        first = position(part);
        Ok(first.is_some())
    });
    first
}

pub(super) fn bound(expr: Expr, values: &[ScalarValue]) -> Result<Expr> {
    let bound = expr.transform_up(|part| {
        let Some(at) = position(&part) else { return Ok(Transformed::no(part)) };
        let value = values.get(at).ok_or_else(|| internal_datafusion_err!("a value is missing"))?;
        Ok(Transformed::yes(lit(value.clone())))
    })?;
    Ok(bound.data)
}

/// Whether a `LIMIT` or an `OFFSET` has a parameter. Placement would take its stand-in for a number.
pub(super) fn counts_rows(plan: &LogicalPlan) -> Result<bool> {
    let mut found = false;
    plan.apply_with_subqueries(|node| {
        found |= matches!(node, LogicalPlan::Limit(_))
            && node.expressions().iter().any(|it| first_in(it).is_some());
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}

/// Also false for a native node or a subquery, where a stand-in could hide from [`bound`].
pub(super) fn are_only_compared(tree: &Fragment) -> bool {
    let is_unfit = |expr: &Expr| {
        let mut holds_parameter = false;
        expr.apply_children(|child| {
            holds_parameter |= position(child).is_some();
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(is_subquery(expr) || (holds_parameter && !is_comparison(expr)))
    };
    let is_fit =
        |expr: &mut Expr| position(expr).is_none() && matches!(expr.exists(is_unfit), Ok(false));
    tree.nodes().iter().all(|node| match Operator::clone(&node.operator) {
        Operator::Native { .. } => false,
        mut operator => operator.exprs_mut().into_iter().all(is_fit),
    })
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

fn is_subquery(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_) | Expr::SetComparison(_)
    )
}
