//! Gives casts and interval comparisons PostgreSQL's semantics, where Arrow's differ.
//!
//! This pass runs last, since it changes no type, and expressions are easier to match before it.

use std::mem::take;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{Expr, TryCast, when};
use tributary_functions::time::{interval_from_key, interval_key, interval_length};
use tributary_functions::{sql_cast, with_word_hints};
use tributary_ir::{Attributes, null_of, size};

use super::coerce::{is_comparison, peers};
use super::types::INTERVAL;
use crate::limits;

pub(crate) fn with_sql_meaning(expr: Expr, attributes: &Attributes) -> Result<Expr> {
    Ok(expr.transform_up(|part| rewrite_node(part, attributes).map(Transformed::yes))?.data)
}

fn rewrite_node(mut expr: Expr, attributes: &Attributes) -> Result<Expr> {
    let is_interval = |it: &Expr| attributes.type_of(it).is_ok_and(|it| it == INTERVAL);
    let compares = match &mut expr {
        Expr::Cast(cast) => {
            let from = attributes.type_of(&cast.expr)?;
            return sql_cast(take(&mut cast.expr), &from, cast.field.data_type());
        }
        // Numbers keep Arrow's meaning here, since rounding them first could fail.
        Expr::TryCast(TryCast { expr: operand, field }) => {
            let from = attributes.type_of(operand)?;
            if (from.is_temporal() || field.data_type().is_temporal())
                && let Expr::Cast(exact) = sql_cast(*operand.clone(), &from, field.data_type())?
            {
                *operand = exact.expr;
            }
            false
        }
        Expr::ScalarFunction(call) => match (call.func.name(), call.args.as_slice()) {
            ("greatest" | "least", [first, ..]) if is_interval(first) => {
                call.args = take(&mut call.args).into_iter().map(interval_key).collect();
                return Ok(interval_from_key(expr));
            }
            ("nullif", [value, other]) if is_interval(value) => {
                if size(value) > limits::COPIED_OPERATORS {
                    return plan_err!("nullif of intervals is nested too deeply");
                }
                let is_same = interval_length(value.clone()).eq(interval_length(other.clone()));
                return when(is_same, null_of(&INTERVAL)?).otherwise(value.clone());
            }
            _ => return with_word_hints(expr),
        },
        Expr::BinaryExpr(it) => is_comparison(it.op),
        Expr::Case(case) => case.expr.is_some(),
        other => matches!(other, Expr::Between(_) | Expr::InList(_)),
    };
    // The operands have a common type by now, so checking the last is enough.
    if compares
        && let Some(operands) = peers(&mut expr).into_iter().next()
        && operands.last().is_some_and(|it| is_interval(it))
    {
        operands.into_iter().for_each(|it| *it = interval_length(take(it)));
    }
    Ok(expr)
}
