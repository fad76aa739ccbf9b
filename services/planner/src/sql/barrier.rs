//! Keeps a user's expressions off the rows that a policy hides.
//!
//! Optimizers and engines test conditions in any order. Tested before a row filter,
//! `WHERE 1 / (pay - 5000) > 0` would tell by its error that a hidden row has that pay. So each
//! row filter ends in a `LIMIT` that no table reaches, since no condition may move below a limit.
//!
//! That also keeps `WHERE id = 7` from an index. So the barriers are lifted from a query in which
//! nothing that could be moved can fail.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionState;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, FetchType, LogicalPlan, Operator};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use tributary_fragment::Limit;

use crate::Result;

/// These have a value for every argument.
const TOTAL_FUNCTIONS: [&str; 8] =
    ["btrim", "character_length", "coalesce", "lower", "md5", "nullif", "starts_with", "upper"];

pub(super) fn lift_if_safe(plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    if !coerced(&plan, state).is_some_and(|coerced| is_safe(&coerced, false)) {
        return Ok(plan);
    }
    let lift = |node: LogicalPlan| {
        Ok(behind_barrier(&node).cloned().map_or(Transformed::no(node), Transformed::yes))
    };
    Ok(plan.transform_up_with_subqueries(lift)?.data)
}

/// Whether some stored value could make one of the plan's own expressions fail.
pub(super) fn can_fail(plan: &LogicalPlan, state: &SessionState) -> bool {
    let fails = |node: &LogicalPlan| any_is_partial(&node.expressions(), node);
    coerced(plan, state).is_none_or(|coerced| any_node(&coerced, fails))
}

/// Coercion adds casts, which can fail too.
fn coerced(plan: &LogicalPlan, state: &SessionState) -> Option<LogicalPlan> {
    state.analyzer().execute_and_check(plan.clone(), state.config_options(), |_, _| {}).ok()
}

fn behind_barrier(node: &LogicalPlan) -> Option<&LogicalPlan> {
    let LogicalPlan::Limit(limit) = node else { return None };
    let unreachable =
        matches!(limit.get_fetch_type(), Ok(FetchType::Literal(Some(Limit::BARRIER_ROWS))));
    (unreachable && limit.skip.is_none()).then_some(&limit.input)
}

/// `tested` says that a condition above may take in this node's expressions, and move down with them.
fn is_safe(node: &LogicalPlan, tested: bool) -> bool {
    // A row filter with a subquery becomes a join, and anything may be done before a join.
    let is_subquery = |node: &LogicalPlan| matches!(node, LogicalPlan::Subquery(_));
    if behind_barrier(node).is_some_and(|inside| any_node(inside, is_subquery)) {
        return false;
    }
    let tested = tested || matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
    let movable = match node {
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.clone(),
        LogicalPlan::Window(_) | LogicalPlan::Sort(_) => Vec::new(),
        _ => node.expressions(),
    };
    // A subquery anywhere becomes a join with conditions.
    let mut subqueries = Vec::new();
    let listed = node.apply_subqueries(|subquery| {
        subqueries.push(is_safe(subquery, true));
        Ok(TreeNodeRecursion::Continue)
    });
    let tested = tested || !subqueries.is_empty();
    listed.is_ok()
        && !subqueries.contains(&false)
        && !(tested && any_is_partial(&movable, node))
        && node.inputs().iter().all(|input| is_safe(input, tested))
}

/// Looks into subqueries too.
fn any_node(plan: &LogicalPlan, test: impl Fn(&LogicalPlan) -> bool) -> bool {
    let mut found = false;
    let walked = plan.apply_with_subqueries(|node| {
        found |= test(node);
        Ok(TreeNodeRecursion::Continue)
    });
    found || walked.is_err()
}

fn any_is_partial(expressions: &[Expr], node: &LogicalPlan) -> bool {
    let mut schema = DFSchema::empty();
    node.inputs().iter().for_each(|input| schema.merge(input.schema()));
    expressions.iter().any(|expr| expr.exists(|part| Ok(!is_total(part, &schema))).unwrap_or(true))
}

/// Whether this one operator succeeds whatever a row holds.
fn is_total(expr: &Expr, schema: &DFSchema) -> bool {
    match expr {
        Expr::ScalarSubquery(subquery) => subquery.outer_ref_columns.is_empty(),
        Expr::Alias(_)
        | Expr::Column(_)
        | Expr::OuterReferenceColumn(..)
        | Expr::Literal(..)
        | Expr::Not(_)
        | Expr::IsNull(_)
        | Expr::IsNotNull(_)
        | Expr::IsTrue(_)
        | Expr::IsFalse(_)
        | Expr::IsNotTrue(_)
        | Expr::IsNotFalse(_)
        | Expr::Between(_)
        | Expr::InList(_)
        | Expr::Case(_)
        | Expr::Exists(_)
        | Expr::InSubquery(_) => true,
        Expr::BinaryExpr(binary) => {
            use Operator::*;
            matches!(
                binary.op,
                Eq | NotEq | Lt | LtEq | Gt | GtEq | And | Or | IsDistinctFrom | IsNotDistinctFrom
            ) || is_sound_constant(expr)
        }
        Expr::Like(like) => {
            matches!(*like.pattern, Expr::Literal(..)) && like.escape_char.is_none()
        }
        Expr::Cast(cast) => {
            let widens = |from| holds_every(cast.field.data_type(), &from);
            cast.expr.get_type(schema).is_ok_and(widens) || is_sound_constant(expr)
        }
        Expr::ScalarFunction(call) => {
            TOTAL_FUNCTIONS.contains(&call.name()) || is_sound_constant(expr)
        }
        _ => is_sound_constant(expr),
    }
}

/// A constant that fails is no safer than any other failure: `CASE WHEN pay = 5000 THEN 1 / 0 END`.
fn is_sound_constant(expr: &Expr) -> bool {
    let simplifier = ExprSimplifier::new(SimplifyContext::builder().with_current_time().build());
    !expr.any_column_refs() && matches!(simplifier.simplify(expr.clone()), Ok(Expr::Literal(..)))
}

fn holds_every(to: &DataType, from: &DataType) -> bool {
    let digits = |data_type: &DataType| match data_type {
        DataType::Int8 => Some((3, 0)),
        DataType::Int16 => Some((5, 0)),
        DataType::Int32 => Some((10, 0)),
        DataType::Int64 => Some((19, 0)),
        DataType::Decimal128(precision, scale) => {
            Some((i16::from(*precision) - i16::from(*scale), *scale))
        }
        _ => None,
    };
    match (digits(to), digits(from)) {
        _ if to == from || (to.is_string() && from.is_string()) => true,
        // Not every number with as many digits as an integer type's largest fits in it.
        (Some(wide), Some(narrow)) if to.is_decimal() || from.is_integer() => {
            wide.0 >= narrow.0 && wide.1 >= narrow.1
        }
        _ => *to == DataType::Float64 && from.is_numeric(),
    }
}
