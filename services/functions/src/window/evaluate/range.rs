//! The bounds of a `RANGE` frame that have an offset.
//!
//! Keys and limits are mapped to 256-bit integers in the same order, so a limit may lie outside the
//! range of the key's own type.

use std::ops::Range;

use chrono::{DateTime, Months};
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::{filter, is_not_null};
use datafusion::arrow::datatypes::{
    DataType, Decimal256Type, Float64Type, IntervalMonthDayNano, IntervalUnit, TimeUnit, i256,
};
use datafusion::common::{
    Result, ScalarValue, exec_datafusion_err, exec_err, internal_datafusion_err, not_impl_err,
};

use super::call::{Input, integers};
use super::pages::{Cursor, Pages};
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

/// Moves one bound forwards, past the keys that lie before the current row's limit.
pub(super) struct Search {
    offset: ScalarValue,
    subtracts: bool,
    is_descending: bool,
    edge: Edge,
    current: KeyPage,
    passed: KeyPage,
}

/// The limits of one page, with `None` for a NULL key.
#[derive(Default)]
struct KeyPage {
    rows: Range<usize>,
    limits: Vec<Option<(i256, i256)>>,
}

impl Search {
    pub(super) fn new(
        offset: &ScalarValue,
        precedes: bool,
        is_descending: bool,
        edge: Edge,
    ) -> Self {
        let (offset, subtracts) = (offset.clone(), precedes != is_descending);
        let (current, passed) = Default::default();
        Self { offset, subtracts, is_descending, edge, current, passed }
    }

    /// Returns whether `at` has reached the bound. If not, more rows must come.
    pub(super) fn advance(&mut self, at: &mut usize, input: &Input<'_>) -> Result<bool> {
        let Input { place, boundaries, operands, .. } = input;
        if !self.current.rows.contains(&place.row) {
            self.current = self.page(operands, place.row)?;
        }
        let Some((_, limit)) = self.current.at(place.row) else {
            // The frame of a NULL key holds only the other NULLs.
            let found = match self.edge {
                Edge::Start => Some(place.group_start),
                Edge::End => place.group_end(boundaries),
            };
            *at = found.unwrap_or(*at);
            return Ok(found.is_some());
        };
        while *at < place.partition_end.unwrap_or(boundaries.rows()) {
            if !self.passed.rows.contains(at) {
                self.passed = self.page(operands, *at)?;
            }
            let is_before_edge = self.passed.at(*at).map_or(*at < place.row, |(key, _)| {
                let order = if self.is_descending { limit.cmp(&key) } else { key.cmp(&limit) };
                order.is_lt() || (order.is_eq() && self.edge == Edge::End)
            });
            if !is_before_edge {
                return Ok(true);
            }
            *at += 1;
        }
        Ok(place.partition_end.is_some())
    }

    fn page(&self, operands: &Pages, row: usize) -> Result<KeyPage> {
        let Self { offset, subtracts, is_descending, edge, .. } = self;
        if is_negative(offset) {
            return exec_err!("invalid preceding or following size in window function");
        }
        let mut page = Cursor::default();
        let all = page.seek(operands, row)?.columns.last();
        let all = all.ok_or_else(|| internal_datafusion_err!("the frame has no key"))?;
        let is_valid = is_not_null(all)?;
        let keys = filter(all, &is_valid)?;
        let limits = match (keys.data_type(), offset.data_type()) {
            (_, DataType::Interval(_) | DataType::Duration(_)) => {
                temporal(&keys, offset, *subtracts)?
            }
            (key, by) if key.is_floating() || by.is_floating() => {
                floating(&keys, offset, *subtracts, (*edge == Edge::Start) != *is_descending)?
            }
            _ => exact(&keys, offset, *subtracts)?,
        };
        let mut limits = limits.into_iter();
        let limits = is_valid.values().iter().map(|it| if it { limits.next() } else { None });
        Ok(KeyPage { rows: page.rows, limits: limits.collect() })
    }
}

impl KeyPage {
    fn at(&self, row: usize) -> Option<(i256, i256)> {
        self.limits[row - self.rows.start]
    }
}

pub(in crate::window) fn is_negative(offset: &ScalarValue) -> bool {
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
