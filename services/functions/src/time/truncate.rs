//! `date_trunc` and `date_bin`.

use chrono::{Datelike, Days, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::functions::datetime;

use super::order::length_of;
use super::unit::Unit;
use super::values::{
    Compiled, INSTANT, INTERVAL, Interval, MOMENT, MOMENT_IN_UTC, SECOND, SPAN, interval_array,
    intervals, moment_array, moments, nanos_of_day, out_of_range, time_of_day, timestamptz,
};
use super::zone::{Zone, shifted};
use crate::call::Call;
use crate::function::{Function, Returns};
use crate::parameter::TEXT;

pub(super) fn date_trunc() -> Function {
    // Only this overload keeps the order of its input, as DataFusion's hooks say.
    let in_utc = Function::replacing(datetime::date_trunc()).keeping_hooks().overload(
        &[TEXT, MOMENT_IN_UTC],
        Returns::Of(result_type),
        in_utc,
    );
    Function::replacing(in_utc.into_udf()).overload(&[TEXT, SPAN], INTERVAL, of_intervals).overload(
        &[TEXT, INSTANT, TEXT],
        timestamptz(),
        in_zone,
    )
}

/// PostgreSQL's form of `date_bin`. DataFusion's counts nanoseconds, and takes only constants.
pub(super) fn bin_start() -> Function {
    let returns = Returns::Of(|it| it[1].clone());
    Function::new("bin_start").overload(&[SPAN, MOMENT, MOMENT], returns, |call| {
        let strides = intervals(&call.array(0)?)?;
        let (sources, origins) = (moments(&call.array(1)?)?, moments(&call.array(2)?)?);
        moment_array(call, |row| {
            let all = strides[row].zip(sources[row].zip(origins[row]));
            all.map(|(stride, (source, origin))| binned(stride, source, origin)).transpose()
        })
    })
}

fn binned(stride: Interval, source: NaiveDateTime, origin: NaiveDateTime) -> Result<NaiveDateTime> {
    if stride.months != 0 || length_of(stride) <= 0 {
        return exec_err!("the stride of date_bin must be greater than zero, and without months");
    }
    let (since, second) = (source - origin, i128::from(SECOND));
    let since = i128::from(since.num_seconds()) * second + i128::from(since.subsec_nanos());
    let excess = since.rem_euclid(length_of(stride));
    let excess = TimeDelta::new((excess / second) as i64, (excess % second) as u32);
    excess.and_then(|it| source.checked_sub_signed(it)).ok_or_else(|| out_of_range("timestamp"))
}

fn result_type(arguments: &[DataType]) -> DataType {
    match arguments {
        [_, timestamp @ DataType::Timestamp(..)] => timestamp.clone(),
        _ => timestamptz(),
    }
}

fn in_utc(call: &Call) -> Result<ArrayRef> {
    let (mut units, moments) = (Compiled::new(call, 0, Unit::parse)?, moments(&call.array(1)?)?);
    moment_array(call, |row| {
        let Some(moment) = moments[row] else { return Ok(None) };
        units.get(row)?.map(|&unit| truncated(unit, moment)).transpose()
    })
}

fn in_zone(call: &Call) -> Result<ArrayRef> {
    let (mut units, moments) = (Compiled::new(call, 0, Unit::parse)?, moments(&call.array(1)?)?);
    let mut zones = Compiled::new(call, 2, Zone::parse)?;
    moment_array(call, |row| {
        let Some(moment) = moments[row] else { return Ok(None) };
        let (Some(&unit), Some(zone)) = (units.get(row)?, zones.get(row)?) else { return Ok(None) };
        let offset = zone.offset_at_instant(moment)?;
        let local = truncated(unit, shifted(moment, offset)?)?;
        // In an hour that daylight saving repeats, the result stays in the same occurrence.
        let offset = if unit.nanos().is_some() { offset } else { zone.offset_at_clock(local)? };
        shifted(local, -offset).map(Some)
    })
}

fn truncated(unit: Unit, moment: NaiveDateTime) -> Result<NaiveDateTime> {
    let (date, year) = (moment.date(), moment.year());
    let new_year = |year| NaiveDate::from_yo_opt(year, 1);
    let start = match unit {
        Unit::Millennium => new_year(year - (year - 1).rem_euclid(1000)),
        Unit::Century => new_year(year - (year - 1).rem_euclid(100)),
        Unit::Decade => new_year(year - year.rem_euclid(10)),
        Unit::Year => new_year(year),
        Unit::Quarter => NaiveDate::from_ymd_opt(year, date.month0() / 3 * 3 + 1, 1),
        Unit::Month => date.with_day(1),
        Unit::Week => {
            date.checked_sub_days(Days::new(date.weekday().num_days_from_monday().into()))
        }
        Unit::Day => Some(date),
        _ => {
            let step = unit.nanos().ok_or_else(|| unit.unsupported("date_trunc"))?;
            let time = time_of_day(nanos_of_day(moment) / step * step);
            return time.map(|time| date.and_time(time)).ok_or_else(|| out_of_range("time"));
        }
    };
    start.map(|date| date.and_time(NaiveTime::MIN)).ok_or_else(|| out_of_range("timestamp"))
}

fn of_intervals(call: &Call) -> Result<ArrayRef> {
    let (mut units, spans) = (Compiled::new(call, 0, Unit::parse)?, intervals(&call.array(1)?)?);
    interval_array(call, |row| {
        let Some(span) = spans[row] else { return Ok(None) };
        units.get(row)?.map(|&unit| truncated_interval(unit, span)).transpose()
    })
}

pub(super) fn truncated_interval(unit: Unit, span: Interval) -> Result<Interval> {
    let whole = |months: i32| Interval::new(span.months / months * months, 0, 0);
    Ok(match unit {
        Unit::Millennium => whole(12_000),
        Unit::Century => whole(1_200),
        Unit::Decade => whole(120),
        Unit::Year => whole(12),
        Unit::Quarter => whole(3),
        Unit::Month => whole(1),
        Unit::Day => Interval { nanoseconds: 0, ..span },
        _ => {
            let step = unit.nanos().ok_or_else(|| unit.unsupported("date_trunc of an interval"))?;
            Interval { nanoseconds: span.nanoseconds / step * step, ..span }
        }
    })
}
