//! Tests a condition that can fail after those that cannot.
//!
//! DataFusion computes both operands of `AND` and `OR` for a whole batch. Only `CASE` skips an
//! expression for some rows, so the earlier conditions are repeated as its `WHEN` clauses.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, internal_datafusion_err};
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{
    BinaryExpr, Case, ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility, binary_expr, lit,
};
use itertools::Itertools;
use tributary_functions::limits::checkpoint;
use tributary_ir::{can_fail, split_by_failure};

use super::pieces::hides_connective;

const MAX_CHAIN_LENGTH: usize = 32;

/// Returns equivalent predicates. Those that cannot fail are unchanged, so DataFusion can use them
/// to skip files. The rest become one `CASE`, which tests them in the order given.
pub(super) fn predicates(all: &[Expr], schema: &DFSchema) -> Vec<Expr> {
    let (safe, fallible) = split_by_failure(all, schema);
    let Some((last, earlier)) = fallible.split_last() else { return all.to_vec() };
    let guards = connected(safe.iter().copied().cloned().collect(), Operator::And).into_iter();
    let guards = guards.chain(earlier.iter().copied().cloned());
    let guarded = case(guards.map(|it| (it.is_not_true(), false)), (*last).clone());
    safe.into_iter().filter(|it| !it.is_volatile()).cloned().chain([guarded]).collect()
}

/// The expression with each `AND` and `OR` skipping the rows that it has already decided.
pub(super) fn short_circuited(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let rewritten = expr.transform_down(|part| {
        let Some(op) = connective(&part) else { return Ok(Transformed::no(part)) };
        let (safe, fallible) = split_by_failure(split_binary(&part, op), schema);
        let Some((_, earlier)) = fallible.split_last() else {
            return Ok(Transformed::new(part, false, TreeNodeRecursion::Jump));
        };
        // Guards are duplicated, so nested guards would double the expression's size at each level.
        let is_flat = |it: &&&Expr| !has_connective(it);
        let guards = safe.iter().chain(earlier.iter().filter(is_flat));
        let decided = guards.filter(|it| !it.is_volatile()).map(|&guard| match op {
            Operator::And => (guard.clone().is_false(), false),
            _ => (guard.clone(), true),
        });
        let operands = safe.iter().chain(&fallible).map(|&it| short_circuited(it.clone(), schema));
        let whole = connected(operands.try_collect()?, op);
        let whole = whole.ok_or_else(|| internal_datafusion_err!("{op} has no operands"))?;
        Ok(Transformed::new(case(decided, whole), true, TreeNodeRecursion::Jump))
    })?;
    Ok(rewritten.data)
}

/// The operands in their order. Many make a balanced tree, to keep it shallow.
pub(super) fn connected(operands: Vec<Expr>, op: Operator) -> Option<Expr> {
    let join = |a, b| binary_expr(a, op, b);
    match operands.len() {
        ..=MAX_CHAIN_LENGTH => operands.into_iter().reduce(join),
        _ => operands.into_iter().tree_reduce(join),
    }
}

pub(super) fn has_connective(expr: &Expr) -> bool {
    expr.exists(|it| Ok(connective(it).is_some() || hides_connective(it))).unwrap_or(true)
}

pub(super) fn connective(expr: &Expr) -> Option<Operator> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => Some(*op),
        _ => None,
    }
}

fn case(decided: impl Iterator<Item = (Expr, bool)>, otherwise: Expr) -> Expr {
    let clauses = decided.map(|(when, then)| (Box::new(when), Box::new(lit(then)))).collect_vec();
    match clauses.is_empty() {
        true => otherwise,
        false => Expr::Case(Case::new(None, clauses, Some(Box::new(otherwise)))),
    }
}

/// Keeps the parts of each `CASE` that can fail inside it, in the filter of a nested loop join.
///
/// If a subexpression reads only one input of such a join, DataFusion computes it beforehand for
/// all of that input's rows, unless it calls a volatile function.
pub(crate) fn pinned(filter: Expr, schema: &DFSchema) -> Result<Expr> {
    let pin_columns = |part: Expr| match part {
        Expr::Column(_) => Ok(Transformed::yes(pin().call(vec![part]))),
        other => Ok(Transformed::no(other)),
    };
    let rewritten = filter.transform_down(|part| match part {
        Expr::Case(_) if can_fail(&part, schema) => Ok(Transformed::new(
            part.transform_up(pin_columns)?.data,
            true,
            TreeNodeRecursion::Jump,
        )),
        other => Ok(Transformed::no(other)),
    })?;
    Ok(rewritten.data)
}

/// A join's filter that fails once the query has stopped. A join whose filter passes nothing runs for
/// as long as it takes, with no batch to pause after.
pub(crate) fn stoppable(filter: Expr) -> Expr {
    pin().call(vec![filter])
}

/// `pin(x)` is `x`. It claims to be volatile, and is a checkpoint.
pub(super) fn pin() -> Arc<ScalarUDF> {
    Arc::new(ScalarUDF::from(Pin(Signature::any(1, Volatility::Volatile))))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Pin(Signature);

impl ScalarUDFImpl for Pin {
    fn name(&self) -> &str {
        "pin"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments.first().cloned().unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        checkpoint()?;
        call.args.pop().ok_or_else(|| internal_datafusion_err!("pin needs an argument"))
    }
}
