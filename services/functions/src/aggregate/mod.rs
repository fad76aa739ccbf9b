//! Replaces the calls of aggregates for which DataFusion's answer is not PostgreSQL's.

mod array_extreme;
mod delimited;
mod distinct;
mod extreme;
mod fold;
mod nested;
mod one_group;
mod ordered;
mod sorted_lists;
mod sum;

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::execution::SessionStateBuilder;
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::functions_aggregate::string_agg::string_agg_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDF, Expr, ExprSchemable, lit};

pub(crate) use delimited::with_any_delimiter;
pub(crate) use nested::builder;
pub(crate) use sum::without_wrapping;

use self::distinct::{Distinct, lacks_distinct};
use self::extreme::Extreme;
use self::ordered::SelfSorting;
use crate::time::{interval_avg, interval_length, interval_sum};

/// Adds what [`executable`] can call.
pub(crate) fn register(session: &mut SessionStateBuilder) {
    let aggregates = session.aggregate_functions().get_or_insert_default();
    let lacking: Vec<_> = aggregates.iter().filter(|it| lacks_distinct(it)).cloned().collect();
    aggregates.extend(lacking.into_iter().map(Distinct::udaf));
    aggregates.extend([min_udaf(), max_udaf()].map(Extreme::udaf));
    aggregates.extend([array_agg_udaf(), string_agg_udaf()].map(SelfSorting::udaf));
    aggregates.extend([
        delimited::udaf(),
        sum::checked(),
        interval_avg(),
        interval_sum(),
        Distinct::udaf(interval_avg()),
    ]);
}

/// The call that DataFusion should run for a coerced one. Its result may be of a wider type, and
/// casting it back is what checks it for overflow.
pub fn executable(mut call: AggregateFunction, schema: &DFSchema) -> Result<Expr> {
    // These aggregates ignore order, and some panic if they are given sort keys.
    if is_algebraic(&call.func) || matches!(call.func.name(), "median" | "approx_distinct") {
        call.params.order_by.clear();
    }
    if call.params.distinct && is_algebraic(&call.func) {
        for argument in &mut call.params.args {
            if call.func.name() == "count" || argument.get_type(schema)?.is_floating() {
                *argument = comparable(take(argument), schema)?;
            }
        }
    }
    call.func = with_any_delimiter(call.func, &call.params.args);
    match (call.func.name(), call.params.args.first()) {
        ("min" | "max", Some(value)) if Extreme::takes(&value.get_type(schema)?) => {
            call.func = Extreme::udaf(call.func);
        }
        _ if call.params.distinct && lacks_distinct(&call.func) => {
            call.func = Distinct::udaf(call.func)
        }
        ("array_agg" | "string_agg", Some(value)) => {
            let order = &mut call.params.order_by;
            // PostgreSQL finds distinct values by sorting, and queries have come to rely on it.
            if call.params.distinct && order.is_empty() && !value.get_type(schema)?.is_nested() {
                order.push(value.clone().sort(true, false));
            }
            if !order.is_empty() {
                call.func = SelfSorting::udaf(call.func);
            }
        }
        _ => {}
    }
    call.func = without_wrapping(call.func, &mut call.params.args, schema)?;
    Ok(Expr::AggregateFunction(call))
}

/// Whether the aggregate ignores row order and has a fixed-size state.
pub(crate) fn is_algebraic(function: &AggregateUDF) -> bool {
    let name = function.name();
    matches!(name, "count" | "sum" | sum::CHECKED | "avg" | "min" | "max" | "corr")
        || ["bit_", "bool_", "interval_", "var", "stddev", "covar", "regr_"]
            .iter()
            .any(|it| name.starts_with(it))
}

/// Normalizes a key so that equal values have equal bits, since DataFusion compares bits to find
/// partitions, peers and distinct values.
pub(crate) fn comparable(key: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(match key.get_type(schema)? {
        DataType::Interval(_) => interval_length(key),
        float if float.is_floating() => key + lit(ScalarValue::new_zero(&float)?),
        _ => key,
    })
}
