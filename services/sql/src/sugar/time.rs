//! Syntax for dates and times, written as calls.

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
};

use super::ast::{call, cast, name, number, object_name, take, unnamed};
use crate::{Error, Result, SqlState};

const INTERVAL_FIELDS: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];

pub(super) fn desugar(expr: &mut Expr) -> Result<()> {
    match expr {
        Expr::AtTimeZone { timestamp, time_zone } => {
            *expr = call("timezone", [take(time_zone), take(timestamp)]);
        }
        Expr::BinaryOp { left, op: BinaryOperator::Overlaps, right } => {
            let (Some([a, b]), Some([c, d])) = (pair(left), pair(right)) else {
                return Err(Error::syntax("each side of OVERLAPS is a pair, as in (start, end)"));
            };
            *expr = call("overlaps", [a, b, c, d]);
        }
        Expr::Function(function) => {
            if let Some(other) = rewrite_call(function)? {
                *expr = other;
            }
        }
        _ => {}
    }
    Ok(())
}

/// Changes the call, or gives what to put in its place.
fn rewrite_call(function: &mut Function) -> Result<Option<Expr>> {
    let (Some(name), FunctionArguments::List(list), None) =
        (name(function), &mut function.args, &function.over)
    else {
        return Ok(None);
    };
    match (name.as_str(), list.args.as_mut_slice()) {
        ("date", [FunctionArg::Unnamed(FunctionArgExpr::Expr(operand))]) => {
            return Ok(Some(cast(take(operand), DataType::Date)));
        }
        ("age", [_]) => list.args.insert(0, unnamed(call("current_date", []))),
        (
            "to_timestamp",
            [_, FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Value(pattern)))],
        ) if pattern.value.clone().into_string().is_some_and(|it| !it.contains('%')) => {
            function.name = object_name("parse_timestamp");
        }
        ("make_interval", _) => list.args = interval_fields(std::mem::take(&mut list.args))?,
        _ => {}
    }
    Ok(None)
}

/// All the arguments of `make_interval`, in order. Those that are left out are 0.
fn interval_fields(given: Vec<FunctionArg>) -> Result<Vec<FunctionArg>> {
    let mut fields = [const { None }; INTERVAL_FIELDS.len()];
    for (position, argument) in given.into_iter().enumerate() {
        let (position, value) = match argument {
            FunctionArg::Unnamed(value) => (Some(position), value),
            FunctionArg::Named { name, arg, .. } => {
                (INTERVAL_FIELDS.iter().position(|it| name.value.eq_ignore_ascii_case(it)), arg)
            }
            FunctionArg::ExprNamed { arg, .. } => (None, arg),
        };
        let Some(field @ None) = position.and_then(|it| fields.get_mut(it)) else {
            let names = INTERVAL_FIELDS.join(", ");
            let message = format!("make_interval takes each of these once: {names}");
            return Err(Error::new(SqlState::UndefinedFunction, message));
        };
        *field = Some(FunctionArg::Unnamed(value));
    }
    let zero = || unnamed(number(0));
    Ok(fields.into_iter().map(|it| it.unwrap_or_else(zero)).collect())
}

fn pair(side: &mut Expr) -> Option<[Expr; 2]> {
    let Expr::Tuple(ends) = side else { return None };
    std::mem::take(ends).try_into().ok()
}
