//! Types with fewer places or fields, such as `timestamp(2)` and `interval day to minute`.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::arrow::error::ArrowError;
use datafusion::common::{Result, ScalarValue, exec_err};

use super::interval_input::{Fields, read_interval};
use super::truncate::truncated_interval;
use super::unit::Unit;
use super::values::{
    DAY, INTERVAL, Interval, MOMENT, SECOND, SPAN, TIME, from_ticks, interval_array, intervals,
    out_of_range, tick, ticks,
};
use crate::call::Call;
use crate::function::{Function, Returns};
use crate::parameter::{INTEGER, Parameter, TEXT};

/// PostgreSQL's epoch is 2000, and it rounds halves away from that epoch.
const SECONDS_TO_2000: i64 = 946_684_800;

pub(super) fn functions() -> Vec<Function> {
    let clock: Parameter = |it| MOMENT(it).or_else(|| TIME(it));
    let span: Parameter = |it| TEXT(it).or_else(|| SPAN(it)).or_else(|| TIME(it));
    vec![
        Function::new("round_seconds").overload(
            &[clock, INTEGER],
            Returns::Of(|it| it[0].clone()),
            |call| rounded(&call.array(0)?, places(call, 1)?),
        ),
        Function::new("interval_fields").overload(&[span, TEXT, INTEGER], INTERVAL, with_fields),
    ]
}

fn places(call: &Call, position: usize) -> Result<u32> {
    match call.constant(position) {
        Some(ScalarValue::Int64(Some(places @ 0..))) => Ok((*places).min(6) as u32),
        _ => exec_err!("the precision of a time must be a constant that is not negative"),
    }
}

/// Timestamps or times with this many places of a second, in the same type.
pub(super) fn rounded(values: &ArrayRef, places: u32) -> Result<ArrayRef> {
    let (data_type, tick) = (values.data_type(), tick(values.data_type())?);
    let step = (10_i64.pow(9 - places) / tick).max(1);
    let is_time = TIME(data_type).is_some();
    let origin = if is_time { 0 } else { SECONDS_TO_2000 * (SECOND / tick) };
    let round = |ticks: i64| {
        let result = to_multiple(ticks.checked_sub(origin)?, step)?.checked_add(origin)?;
        (!is_time || result < DAY / tick).then_some(result)
    };
    let results = ticks(values)?
        .try_unary::<_, Int64Type, _>(|it| round(it).ok_or_else(|| out_of_range("rounded time")))?;
    from_ticks(&results, data_type)
}

fn to_multiple(number: i64, step: i64) -> Option<i64> {
    Some(number.checked_add(number.signum() * (step / 2))? / step * step)
}

/// `interval_fields(value, 'DAY TO SECOND', places)` cuts off the fields after the last.
fn with_fields(call: &Call) -> Result<ArrayRef> {
    let names = call.constant(1).and_then(|it| it.try_as_str().flatten()).unwrap_or_default();
    let (first, last) = names.split_once(" TO ").unwrap_or((names, names));
    let fields = Fields { first: Unit::parse(first)?, last: Unit::parse(last)? };
    let (values, step) = (call.array(0)?, 10_i64.pow(9 - places(call, 2)?));
    let read = |text: &str| {
        let fault = || ArrowError::ParseError(format!("invalid input for type interval: {text:?}"));
        read_interval(text, fields).ok_or_else(fault)
    };
    let spans = match values.data_type() {
        text if text.is_string() => {
            call.text(0)?.iter().map(|it| it.map(read).transpose()).collect::<Result<_, _>>()?
        }
        _ => intervals(&values)?,
    };
    let limited = |span: Interval| match fields.last {
        Unit::Second => {
            let nanoseconds =
                to_multiple(span.nanoseconds, step).ok_or_else(|| out_of_range("interval"))?;
            Ok(Interval { nanoseconds, ..span })
        }
        unit => truncated_interval(unit, span),
    };
    interval_array(call, |row| spans[row].map(limited).transpose())
}
