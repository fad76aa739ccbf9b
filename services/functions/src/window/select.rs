//! Chooses the form of a window call.

use std::mem::take;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::WindowFrameBound::{Following, Preceding};
use datafusion::logical_expr::WindowFunctionDefinition::{AggregateUDF, WindowUDF};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{
    self as logical, Expr, ExprSchemable, WindowFrameBound, WindowFrameUnits, lit,
};

use super::aggregate::Windowed;
use super::evaluate::is_negative;
use super::exclusion::take_exclusion;
use super::framed::{framed, uses_frame};
use super::navigation::Navigation;
use super::varying::Varying;
use crate::aggregate::{comparable, is_algebraic, with_any_delimiter, without_wrapping};
use crate::time::has_own_zone;

/// The call that DataFusion should run for a coerced one, which must have nothing volatile in it.
/// Its result may be of a wider type, and casting it back is what checks it for overflow.
pub fn executable(mut call: WindowFunction, schema: &DFSchema) -> Result<Expr> {
    let exclusion = take_exclusion(&mut call);
    let WindowFunction { fun, params } = &mut call;
    let order = params.order_by.iter_mut().map(|it| &mut it.expr);
    for key in params.partition_by.iter_mut().chain(order) {
        *key = comparable(take(key), schema)?;
    }
    if let AggregateUDF(function) = fun {
        *function = without_wrapping(function.clone(), &mut params.args, schema)?;
        *function = with_any_delimiter(function.clone(), &params.args);
    }
    if !uses_frame(fun) {
        // DataFusion refuses some valid frames, even where they are not used.
        if !is_native_frame(params, schema)? {
            params.window_frame = logical::WindowFrame::new(None);
        }
    } else if exclusion.is_some()
        || !is_native_frame(params, schema)?
        || (fun.name() == "nth_value" && !has_constant_arguments(fun.name(), &params.args))
    {
        return Ok(framed(call, exclusion).into());
    }
    match fun {
        AggregateUDF(function) if is_native_aggregate(function, params, schema)? => {}
        AggregateUDF(function) => {
            *function = Windowed::udaf(function.clone());
            params.args.push(params.filter.take().map_or(lit(true), |it| *it));
        }
        WindowUDF(function) => {
            let ignores_nulls = params.null_treatment == Some(NullTreatment::IgnoreNulls);
            let name = function.name();
            if let Some(varying) = Varying::named(name, ignores_nulls)
                && !has_constant_arguments(name, &params.args)
            {
                *function = varying;
            } else if matches!(name, "lag" | "lead" | "first_value" | "last_value" | "nth_value") {
                *function = Navigation::udwf(function.clone(), ignores_nulls);
            }
        }
    }
    Ok(call.into())
}

/// The `n` of `n PRECEDING` or `n FOLLOWING`.
pub(super) fn offset(bound: &WindowFrameBound) -> Option<&ScalarValue> {
    match bound {
        Preceding(it) | Following(it) if !it.is_null() => Some(it),
        _ => None,
    }
}

/// Whether DataFusion handles the frame correctly. It rejects a frame that ends before it starts.
/// It also adds a `RANGE` offset in the key's own type, which drops the hours for a date, and
/// includes NULLs in the frame on overflow.
fn is_native_frame(call: &WindowFunctionParams, schema: &DFSchema) -> Result<bool> {
    let frame = &call.window_frame;
    let offsets = [offset(&frame.start_bound), offset(&frame.end_bound)];
    let one_sided = match (&frame.start_bound, &frame.end_bound, offsets) {
        (Preceding(_), Preceding(_), [Some(start), Some(end)]) => Some(start >= end),
        (Following(_), Following(_), [Some(start), Some(end)]) => Some(start <= end),
        _ => None,
    };
    let mut offsets = offsets.into_iter().flatten().peekable();
    if frame.units != WindowFrameUnits::Range || offsets.peek().is_none() {
        let is_small = |it: &ScalarValue| matches!(it, ScalarValue::UInt64(Some(..0x8000_0000)));
        return Ok(one_sided != Some(false) && offsets.all(is_small));
    }
    let [key] = call.order_by.as_slice() else { return Ok(false) };
    let is_plain = |it: &ScalarValue| {
        matches!(it, ScalarValue::IntervalMonthDayNano(Some(span))
            if span.nanoseconds % 1000 == 0
                && [span.months, span.days].iter().all(|it| (0..100_000).contains(it)))
            && !is_negative(it)
    };
    let key_type = key.expr.get_type(schema)?;
    Ok(matches!(key_type, DataType::Timestamp(TimeUnit::Microsecond, _))
        && !has_own_zone(&key_type)
        && one_sided.is_none()
        && offsets.all(is_plain))
}

/// Whether DataFusion's own aggregate is safe: its result must be right even if the call is
/// reversed, and must have the order that DataFusion infers. DataFusion assumes that a running
/// `max` has its NULLs last, and that a sliding `count` only grows.
fn is_native_aggregate(
    function: &logical::AggregateUDF,
    call: &WindowFunctionParams,
    schema: &DFSchema,
) -> Result<bool> {
    let frame = &call.window_frame;
    Ok(match (function.name(), call.args.as_slice()) {
        _ if call.filter.is_some() || call.distinct => false,
        _ if frame.is_ever_expanding() && frame.end_bound.is_unbounded() => is_algebraic(function),
        ("count", _) => frame.is_ever_expanding(),
        ("sum", [summand]) => {
            let data_type = summand.get_type(schema)?;
            data_type.is_signed_integer() || data_type.is_decimal()
        }
        _ => false,
    })
}

/// Whether all arguments except the value are constants that DataFusion reads as PostgreSQL does.
fn has_constant_arguments(function: &str, arguments: &[Expr]) -> bool {
    let integer = |it: &Expr| match it.as_literal()?.cast_to(&DataType::Int32) {
        Ok(ScalarValue::Int32(value)) => value,
        _ => None,
    };
    match (function, arguments) {
        ("ntile", [buckets]) => integer(buckets) > Some(0),
        ("nth_value", [_, position]) => integer(position).is_some_and(|it| it != 0),
        (_, [_, offset, default @ ..]) => {
            integer(offset).is_some() && default.iter().all(|it| it.as_literal().is_some())
        }
        _ => true,
    }
}
