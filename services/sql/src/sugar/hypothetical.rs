//! Hypothetical-set aggregates such as `rank(v) WITHIN GROUP (ORDER BY x)`, rewritten as counts of
//! the rows that sort before `v`.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DataType, DuplicateTreatment, Expr, Function, FunctionArguments, OrderByExpr,
    Value, visit_expressions,
};

use super::ast::{call, cast, listed_arguments, number, plain_call};

/// A limit is needed because each key is duplicated several times.
const MAX_KEYS: usize = 16;

pub(super) fn rewritten(name: &str, function: &mut Function) -> Option<Expr> {
    use BinaryOperator::{And, Divide, Or, Plus};
    let (keys, filter) = (function.within_group.clone(), function.filter.clone());
    let is_aggregate = function.over.is_none() && (1..=MAX_KEYS).contains(&keys.len());
    let values = listed_arguments(function).filter(|it| is_aggregate && it.len() == keys.len())?;
    // Inside the counts, a grouping column would have its value from before the grouping.
    if values.iter().any(|it| has_name(it)) {
        return None;
    }
    let before = |if_tied: bool| {
        let tied = Expr::value(Value::Boolean(if_tied));
        keys.iter().zip(&values).rfold(tied, |later, (key, value)| {
            let is_tied =
                Expr::IsNotDistinctFrom(key.expr.clone().into(), Expr::clone(value).into());
            binary(precedes(key, value), Or, binary(is_tied, And, later))
        })
    };
    let count = |counted: Expr, condition: Option<Expr>| {
        let conditions = filter.as_deref().cloned().into_iter().chain(condition);
        let filter = conditions.reduce(|a, b| binary(a, And, b)).map(Box::new);
        Function { filter, ..plain_call("count", [counted]) }
    };
    let rows = |condition| Expr::Function(count(number(1), condition));
    let next = |count| binary(count, Plus, number(1));
    let fraction = |part, whole| binary(cast(part, DataType::DoublePrecision), Divide, whole);
    Some(match name {
        "rank" => next(rows(Some(before(false)))),
        "percent_rank" => {
            fraction(rows(Some(before(false))), call("greatest", [rows(None), number(1)]))
        }
        "cume_dist" => fraction(next(rows(Some(before(true)))), next(rows(None))),
        _ => {
            let row = call("row", keys.iter().map(|it| it.expr.clone()));
            let mut distinct = count(row, Some(before(false)));
            if let FunctionArguments::List(list) = &mut distinct.args {
                list.duplicate_treatment = Some(DuplicateTreatment::Distinct);
            }
            next(Expr::Function(distinct))
        }
    })
}

fn has_name(value: &Expr) -> bool {
    let found = visit_expressions(value, |part| match part {
        Expr::Identifier(_) | Expr::CompoundIdentifier(_) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    found.is_break()
}

fn precedes(key: &OrderByExpr, value: &Expr) -> Expr {
    let is_descending = key.options.asc == Some(false);
    let (own, value) = (key.expr.clone(), value.clone());
    let (null, other) = match key.options.nulls_first.unwrap_or(is_descending) {
        true => (own.clone(), value.clone()),
        false => (value.clone(), own.clone()),
    };
    let by_null =
        binary(Expr::IsNull(null.into()), BinaryOperator::And, Expr::IsNotNull(other.into()));
    let op = if is_descending { BinaryOperator::Gt } else { BinaryOperator::Lt };
    binary(binary(own, op, value), BinaryOperator::Or, by_null)
}

fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: left.into(), op, right: right.into() }
}
