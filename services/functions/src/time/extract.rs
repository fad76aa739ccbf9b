//! `date_part`, which is also `extract`.

use std::sync::Arc;

use chrono::{Datelike, NaiveDateTime};
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::datetime;
use datafusion::logical_expr::Expr;

use super::unit::Unit;
use super::values::{
    Compiled, DAY, HOUR, INSTANT, Interval, JULIAN_EPOCH, MICROSECOND, MILLISECOND, MINUTE,
    MOMENT_IN_UTC, SECOND, SPAN, TIME, intervals, moments, nanos_of_day, written_year,
};
use super::zone::{Zone, shifted};
use crate::call::Call;
use crate::function::{Function, Returns};
use crate::parameter::TEXT;

pub(super) fn functions() -> Vec<Function> {
    let returns = || Returns::OfConstants(result_type);
    let date_part = Function::replacing(datetime::date_part())
        .keeping_hooks()
        .preimage_only_of(is_year_ad)
        .overload(&[TEXT, MOMENT_IN_UTC], returns(), |call| {
            let values = call.array(1)?;
            match values.data_type() {
                DataType::Timestamp(_, Some(_)) => in_zone(call),
                _ => parts(call, moments(&values)?, |_, unit, it| of_moment(unit, it).map(Some)),
            }
        })
        .overload(&[TEXT, SPAN], returns(), |call| {
            parts(call, intervals(&call.array(1)?)?, |_, unit, it| of_interval(unit, it).map(Some))
        })
        .overload(&[TEXT, TIME], returns(), |call| {
            let times = intervals(&call.array(1)?)?;
            parts(call, times, |_, unit, it| of_time(unit, it.nanoseconds).map(Some))
        });
    let in_zone = Function::new("date_part_in_zone").overload(
        &[TEXT, INSTANT, TEXT],
        DataType::Float64,
        in_zone,
    );
    vec![date_part, in_zone]
}

/// Whether this field of an instant is read from the session zone's wall clock or calendar.
pub fn is_part_of_clock(unit: &str) -> bool {
    !matches!(Unit::parse(unit), Ok(Unit::Epoch | Unit::Zone | Unit::ZoneHour | Unit::ZoneMinute))
}

/// DataFusion rewrites a test of the year as a date range, which is wrong BC: it has a year 0.
fn is_year_ad(year: &Expr) -> bool {
    matches!(year, Expr::Literal(ScalarValue::Int32(Some(1..)), _))
}

fn result_type(constants: &[Option<&ScalarValue>]) -> Result<DataType> {
    let name = constants.first().copied().flatten().and_then(|it| it.try_as_str().flatten());
    Ok(match name.map(Unit::parse).transpose()? {
        None | Some(Unit::Second | Unit::Millisecond | Unit::Epoch | Unit::Julian) => {
            DataType::Float64
        }
        Some(Unit::Nanosecond) => DataType::Int64,
        _ => DataType::Int32,
    })
}

/// `part` is given the row's number, its unit and its value.
fn parts<T>(
    call: &Call,
    values: Vec<Option<T>>,
    mut part: impl FnMut(usize, Unit, T) -> Result<Option<f64>>,
) -> Result<ArrayRef> {
    let mut units = Compiled::new(call, 0, Unit::parse)?;
    let parts = values.into_iter().enumerate().map(|(row, value)| {
        let Some(value) = value else { return Ok(None) };
        units.get(row)?.map_or(Ok(None), |&unit| part(row, unit, value))
    });
    Ok(Arc::new(parts.collect::<Result<Float64Array>>()?))
}

fn in_zone(call: &Call) -> Result<ArrayRef> {
    let mut zones = Compiled::zones(call, 2)?;
    parts(call, moments(&call.array(1)?)?, |row, unit, instant| {
        zones.get(row)?.map(|zone| of_instant(unit, instant, zone)).transpose()
    })
}

fn of_instant(unit: Unit, instant: NaiveDateTime, zone: &Zone) -> Result<f64> {
    let offset = zone.offset_at_instant(instant)?;
    match unit {
        Unit::Zone => Ok(offset as f64),
        Unit::ZoneHour => Ok((offset / 3600) as f64),
        Unit::ZoneMinute => Ok((offset / 60 % 60) as f64),
        Unit::Epoch => of_moment(unit, instant),
        _ => of_moment(unit, shifted(instant, offset)?),
    }
}

fn of_moment(unit: Unit, moment: NaiveDateTime) -> Result<f64> {
    let year = moment.year();
    // The first century is the years 1 to 100, and the one before it is -1.
    let ordinal = |years: i32| written_year((year - 1).div_euclid(years) + 1);
    let days = || moment.date().to_epoch_days();
    Ok(match unit {
        Unit::Millennium => ordinal(1000).into(),
        Unit::Century => ordinal(100).into(),
        Unit::Decade => year.div_euclid(10).into(),
        Unit::Year => written_year(year).into(),
        Unit::IsoYear => written_year(moment.iso_week().year()).into(),
        Unit::Quarter => moment.quarter().into(),
        Unit::Month => moment.month().into(),
        Unit::Week => moment.iso_week().week().into(),
        Unit::Day => moment.day().into(),
        Unit::DayOfYear => moment.ordinal().into(),
        Unit::DayOfWeek => moment.weekday().num_days_from_sunday().into(),
        Unit::IsoDayOfWeek => moment.weekday().number_from_monday().into(),
        Unit::Julian => f64::from(days() + JULIAN_EPOCH) + nanos_of_day(moment) as f64 / DAY as f64,
        Unit::Epoch => seconds(i64::from(days()) * 86_400, nanos_of_day(moment)),
        _ => of_time(unit, nanos_of_day(moment))?,
    })
}

fn of_interval(unit: Unit, Interval { months, days, nanoseconds }: Interval) -> Result<f64> {
    Ok(match unit {
        Unit::Millennium => (months / 12_000).into(),
        Unit::Century => (months / 1_200).into(),
        Unit::Decade => (months / 120).into(),
        Unit::Year => (months / 12).into(),
        Unit::Quarter => (months % 12 / 3 + 1).into(),
        Unit::Month => (months % 12).into(),
        Unit::Week => (days / 7).into(),
        Unit::Day => days.into(),
        Unit::Epoch => {
            // Here a year has 365¼ days, and each other month 30.
            let days = i64::from(months % 12) * 30 + i64::from(days);
            seconds(i64::from(months / 12) * 31_557_600 + days * 86_400, nanoseconds)
        }
        _ => of_time(unit, nanoseconds)?,
    })
}

fn of_time(unit: Unit, nanos: i64) -> Result<f64> {
    let of_minute = nanos % MINUTE;
    Ok(match unit {
        Unit::Hour => (nanos / HOUR) as f64,
        Unit::Minute => (nanos % HOUR / MINUTE) as f64,
        Unit::Second => of_minute as f64 / SECOND as f64,
        Unit::Millisecond => of_minute as f64 / MILLISECOND as f64,
        Unit::Microsecond => (of_minute / MICROSECOND) as f64,
        Unit::Nanosecond => of_minute as f64,
        Unit::Epoch => seconds(0, nanos),
        _ => return Err(unit.unsupported("this type")),
    })
}

/// Counts in microseconds, which a double holds exactly for centuries, so that it rounds only once.
fn seconds(whole: i64, nanos: i64) -> f64 {
    let micros = whole as f64 * 1e6 + (nanos / MICROSECOND) as f64;
    micros / 1e6 + (nanos % MICROSECOND) as f64 / 1e9
}
