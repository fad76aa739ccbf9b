//! The bounds of a `RANGE` frame that have an offset.
//!
//! Keys and limits are mapped to 256-bit integers in the same order, so a limit may lie outside the
//! range of the key's own type.

use chrono::{DateTime, Months};
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{
    DataType, Decimal256Type, Float64Type, IntervalMonthDayNano, IntervalUnit, TimeUnit, i256,
};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, exec_err, not_impl_err};

use super::varying::integers;
use crate::cast::{scale, strictly};
use crate::time::{has_own_zone, moved_in_own_zone};

const DAY: i128 = 86_400_000_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Edge {
    Start,
    End,
}

/// Each key, and the limit that the offset sets from it.
type Limits = Vec<(i256, i256)>;

/// For each row, the first row of its frame or the first one after it.
pub(super) fn edges(
    keys: &ArrayRef,
    is_descending: bool,
    offset: &ScalarValue,
    precedes: bool,
    edge: Edge,
) -> Result<Vec<usize>> {
    if is_negative(offset) {
        return exec_err!("invalid preceding or following size in window function");
    }
    let (rows, nulls) = (keys.len(), keys.logical_null_count());
    let has_nulls_first = keys.logical_nulls().is_some_and(|it| nulls > 0 && it.is_null(0));
    let (first, null_rows) =
        if has_nulls_first { (nulls, 0..nulls) } else { (0, rows - nulls..rows) };
    let keys = keys.slice(first, rows - nulls);
    let subtracts = precedes != is_descending;
    let limits = match (keys.data_type(), offset.data_type()) {
        (_, DataType::Interval(_) | DataType::Duration(_)) => temporal(&keys, offset, subtracts)?,
        (key, by) if key.is_floating() || by.is_floating() => {
            floating(&keys, offset, subtracts, (edge == Edge::Start) != is_descending)?
        }
        _ => exact(&keys, offset, subtracts)?,
    };
    // The frame of a NULL key holds only the other NULLs.
    let mut edges = vec![if edge == Edge::Start { null_rows.start } else { null_rows.end }; rows];
    let mut passed = 0;
    for (row, (_, limit)) in limits.iter().enumerate() {
        let is_before_edge = |(key, _): &&(i256, i256)| {
            let order = if is_descending { limit.cmp(key) } else { key.cmp(limit) };
            order.is_lt() || (order.is_eq() && edge == Edge::End)
        };
        passed += limits[passed..].iter().take_while(is_before_edge).count();
        edges[first + row] = first + passed;
    }
    Ok(edges)
}

pub(super) fn is_negative(offset: &ScalarValue) -> bool {
    match offset {
        ScalarValue::IntervalMonthDayNano(Some(span)) => length(*span) < 0,
        ScalarValue::Float64(Some(it)) => it.is_nan() || *it < 0.0,
        ScalarValue::Float32(Some(it)) => it.is_nan() || *it < 0.0,
        _ => ScalarValue::new_zero(&offset.data_type()).is_ok_and(|zero| *offset < zero),
    }
}

fn exact(keys: &ArrayRef, offset: &ScalarValue, subtracts: bool) -> Result<Limits> {
    let places = [keys.data_type(), &offset.data_type()].map(|it| scale(it).unwrap_or(0));
    let common = DataType::Decimal256(76, places[0].max(places[1]));
    let offset = strictly(&offset.to_array()?, &common)?.as_primitive::<Decimal256Type>().value(0);
    // Two numbers of 76 digits have a sum that fits.
    let offset = if subtracts { offset.wrapping_neg() } else { offset };
    let keys = strictly(keys, &common)?;
    let keys = keys.as_primitive::<Decimal256Type>().values();
    Ok(keys.iter().map(|key| (*key, key.wrapping_add(offset))).collect())
}

fn floating(
    keys: &ArrayRef,
    offset: &ScalarValue,
    subtracts: bool,
    is_lower_limit: bool,
) -> Result<Limits> {
    let offset = f64::try_from(offset.cast_to(&DataType::Float64)?)?;
    let ordered = |it: f64| {
        let magnitude = i128::from(it.abs().to_bits());
        i256::from_i128(if it < 0.0 { -magnitude } else { magnitude })
    };
    let limit = |key: f64| match if subtracts { key - offset } else { key + offset } {
        _ if key.is_nan() => key,
        // Infinity minus infinity admits every number.
        sum if sum.is_nan() && is_lower_limit => f64::NEG_INFINITY,
        sum if sum.is_nan() => f64::INFINITY,
        sum => sum,
    };
    let keys = strictly(keys, &DataType::Float64)?;
    let keys = keys.as_primitive::<Float64Type>().values();
    Ok(keys.iter().map(|&key| (ordered(key), ordered(limit(key)))).collect())
}

fn temporal(keys: &ArrayRef, offset: &ScalarValue, subtracts: bool) -> Result<Limits> {
    let ScalarValue::IntervalMonthDayNano(Some(span)) =
        offset.cast_to(&DataType::Interval(IntervalUnit::MonthDayNano))?
    else {
        return exec_err!("a frame's offset cannot be {offset}");
    };
    if has_own_zone(keys.data_type()) {
        let limits = moved_in_own_zone(keys, span, subtracts)?;
        let wide = |it: &i64| i256::from(*it);
        let (keys, limits) = (integers(keys)?, integers(&limits)?);
        return Ok(keys.values().iter().map(wide).zip(limits.values().iter().map(wide)).collect());
    }
    let sign = if subtracts { -1 } else { 1 };
    let without_months = length(IntervalMonthDayNano { months: 0, ..span });
    let (tick, months, nanos) = match keys.data_type() {
        DataType::Date32 => (DAY, span.months, without_months),
        DataType::Date64 => (tick(TimeUnit::Millisecond), span.months, without_months),
        DataType::Timestamp(unit, _) => (tick(*unit), span.months, without_months),
        DataType::Time32(unit) | DataType::Time64(unit) => {
            (tick(*unit), 0, span.nanoseconds.into())
        }
        DataType::Duration(unit) => (tick(*unit), 0, length(span)),
        // An interval has been replaced by its length.
        DataType::Decimal128(..) => {
            return exact(keys, &ScalarValue::Decimal128(Some(length(span)), 38, 0), subtracts);
        }
        other => return not_impl_err!("RANGE with an interval is not supported for {other}"),
    };
    let limits = |&ticks: &i64| {
        let key = i128::from(ticks) * tick;
        let moved = add_months(key, i64::from(months) * sign)
            .ok_or_else(|| exec_datafusion_err!("timestamp out of range"))?;
        Ok((i256::from_i128(key), i256::from_i128(moved + nanos * i128::from(sign))))
    };
    integers(keys)?.values().iter().map(limits).collect()
}

/// In nanoseconds, with months of 30 days.
fn length(span: IntervalMonthDayNano) -> i128 {
    (i128::from(span.months) * 30 + i128::from(span.days)) * DAY + i128::from(span.nanoseconds)
}

fn tick(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

fn add_months(nanos: i128, months: i64) -> Option<i128> {
    if months == 0 {
        return Some(nanos);
    }
    let day = DateTime::from_timestamp((nanos.div_euclid(DAY) * 86_400).try_into().ok()?, 0)?;
    let count = Months::new(months.unsigned_abs().try_into().ok()?);
    let moved =
        if months < 0 { day.checked_sub_months(count) } else { day.checked_add_months(count) };
    Some(nanos + i128::from((moved? - day).num_days()) * DAY)
}
