//! Arithmetic on intervals. Where a month must be counted in days, it has 30.

use chrono::{Datelike, NaiveDateTime};
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::order::length_of;
use super::values::{
    DAY, INTERVAL, Interval, MICROSECOND, MOMENT_OR_LITERAL, SPAN, SPAN_OR_LITERAL, interval_array,
    intervals, moments, nanos_of_day, out_of_range,
};
use crate::call::Call;
use crate::function::{Function, Kernel};
use crate::parameter::DOUBLE;

pub(super) fn functions() -> Vec<Function> {
    let justify =
        |name, kernel: Kernel| Function::new(name).overload(&[SPAN_OR_LITERAL], INTERVAL, kernel);
    vec![
        conversion(),
        product(),
        quotient(),
        justify("justify_hours", |call| each(call, justify_hours)),
        justify("justify_days", |call| each(call, justify_days)),
        justify("justify_interval", |call| each(call, justify_interval)),
        Function::new("age").overload(&[MOMENT_OR_LITERAL, MOMENT_OR_LITERAL], INTERVAL, ages),
    ]
}

/// Converts a duration to an interval of days and time. Arrow's cast gives no days, and so holds at
/// most 292 years.
pub(crate) fn as_interval(duration: Expr) -> Expr {
    conversion().into_udf().call(vec![duration])
}

fn conversion() -> Function {
    Function::new("as_interval").overload(&[SPAN], INTERVAL, |call| each(call, Some))
}

fn product() -> Function {
    Function::new("interval_mul").overload(&[SPAN, DOUBLE], INTERVAL, |call| {
        scale_each(call, |span, factor| scaled(span, |it| it * factor))
    })
}

fn quotient() -> Function {
    Function::new("interval_div").overload(&[SPAN, DOUBLE], INTERVAL, |call| {
        scale_each(call, |span, divisor| match divisor == 0.0 {
            true => Err(crate::division_by_zero()),
            false => scaled(span, |it| it / divisor),
        })
    })
}

fn each(call: &Call, change: fn(Interval) -> Option<Interval>) -> Result<ArrayRef> {
    let spans = intervals(&call.array(0)?)?;
    let checked = |span| change(span).ok_or_else(|| out_of_range("interval"));
    interval_array(call, |row| spans[row].map(checked).transpose())
}

fn scale_each(call: &Call, scale: fn(Interval, f64) -> Result<Interval>) -> Result<ArrayRef> {
    let (spans, numbers) = (intervals(&call.array(0)?)?, call.primitive::<Float64Type>(1)?);
    interval_array(call, |row| {
        let span = spans[row].filter(|_| numbers.is_valid(row));
        span.map(|span| scale(span, numbers.value(row))).transpose()
    })
}

fn scaled(span: Interval, scale: impl Fn(f64) -> f64) -> Result<Interval> {
    let micros = (span.nanoseconds / MICROSECOND) as f64;
    from_fractions([span.months.into(), span.days.into(), micros].map(scale))
}

/// The fraction of a month spills into days, and that of a day into the time.
pub(super) fn from_fractions([months, days, micros]: [f64; 3]) -> Result<Interval> {
    let to_six_places = |it: f64| (it * 1e6).round_ties_even() / 1e6;
    let spilled_days = to_six_places(months.fract() * 30.0);
    let spilled_seconds =
        to_six_places((days.fract() + spilled_days - spilled_days.trunc()) * 86_400.0);
    let days = days.trunc() + spilled_days.trunc() + (spilled_seconds / 86_400.0).trunc();
    let micros = micros + spilled_seconds % 86_400.0 * 1e6;
    let interval = || {
        let nanos = whole::<i64>(micros.round_ties_even())?.checked_mul(MICROSECOND)?;
        Some(Interval::new(whole(months)?, whole(days)?, nanos))
    };
    interval().ok_or_else(|| out_of_range("interval"))
}

/// The whole part of a number, if the type can hold it.
pub(super) fn whole<T: TryFrom<i128>>(number: f64) -> Option<T> {
    T::try_from(number as i128).ok().filter(|_| number.is_finite())
}

/// The interval that lies a fraction of the way from one to another.
pub(crate) fn interpolated(from: Interval, to: Interval, fraction: f64) -> Result<Interval> {
    let step = to.checked_sub(from).map(|it| scaled(it, |field| field * fraction)).transpose()?;
    step.and_then(|it| from.checked_add(it)).ok_or_else(|| out_of_range("interval"))
}

fn justify_hours(span: Interval) -> Option<Interval> {
    let (nanos, day) = (length_of(Interval { months: 0, ..span }), i128::from(DAY));
    Some(Interval::new(span.months, (nanos / day).try_into().ok()?, (nanos % day) as i64))
}

fn justify_days(span: Interval) -> Option<Interval> {
    let days = i64::from(span.months) * 30 + i64::from(span.days);
    Some(Interval::new((days / 30).try_into().ok()?, (days % 30) as i32, span.nanoseconds))
}

fn justify_interval(span: Interval) -> Option<Interval> {
    let (nanos, day) = (length_of(span), i128::from(DAY));
    let months = (nanos / day / 30).try_into().ok()?;
    Some(Interval::new(months, (nanos / day % 30) as i32, (nanos % day) as i64))
}

fn ages(call: &Call) -> Result<ArrayRef> {
    let (ends, starts) = (moments(&call.array(0)?)?, moments(&call.array(1)?)?);
    interval_array(call, |row| Ok(ends[row].zip(starts[row]).map(|(end, start)| age(end, start))))
}

/// Subtracts field by field. A borrowed month is as long as the month of the earlier moment.
fn age(end: NaiveDateTime, start: NaiveDateTime) -> Interval {
    if end < start {
        return age(start, end).wrapping_neg();
    }
    let month = |it: NaiveDateTime| it.year() * 12 + it.month() as i32;
    let nanos = nanos_of_day(end) - nanos_of_day(start);
    let days = end.day() as i32 - start.day() as i32 - i32::from(nanos < 0);
    let months = month(end) - month(start) - i32::from(days < 0);
    let borrowed = if days < 0 { start.num_days_in_month().into() } else { 0 };
    Interval::new(months, days + borrowed, nanos.rem_euclid(DAY))
}
