//! Dates, times and intervals from their fields, and tests of periods.

use std::cmp::Ordering;
use std::sync::Arc;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int64Array, Time64MicrosecondArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::compute::kernels::numeric::add;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::functions::datetime;

use super::interval::whole;
use super::values::{
    Compiled, DAY, HOUR, INTERVAL, Interval, MICROSECOND, MINUTE, MOMENT, MOMENT_OR_LITERAL, SPAN,
    TIME, TIMESTAMP, interval_array, intervals, moment_array, moments, out_of_range, timestamptz,
};
use super::zone::{Zone, signed_seconds};
use crate::call::Call;
use crate::function::Function;
use crate::parameter::{DOUBLE, INTEGER, Parameter, TEXT};

pub(super) fn functions() -> Vec<Function> {
    let fields = [INTEGER, INTEGER, INTEGER, INTEGER, INTEGER, DOUBLE];
    let with_zone = [&fields[..], &[TEXT]].concat();
    let interval_fields = [&[INTEGER], &fields[..]].concat();
    let fraction: Parameter =
        |it| (it.is_floating() || it.is_decimal()).then_some(DataType::Float64);
    let end: Parameter = |it| MOMENT_OR_LITERAL(it).or_else(|| SPAN(it));
    let time_end: Parameter = |it| TIME(it).or_else(|| SPAN(it));
    let temporal: Parameter = |it| MOMENT(it).or_else(|| SPAN(it));
    vec![
        Function::replacing(datetime::make_date()).overload(
            &[INTEGER; 3],
            DataType::Date32,
            make_date,
        ),
        Function::replacing(datetime::make_time()).overload(
            &[INTEGER, INTEGER, fraction],
            DataType::Time64(TimeUnit::Microsecond),
            make_time,
        ),
        Function::new("make_timestamp").overload(&fields, TIMESTAMP, make_timestamp),
        Function::new("make_timestamptz")
            .overload(&fields, timestamptz(), make_timestamp)
            .overload(&with_zone, timestamptz(), make_in_zone),
        Function::new("make_interval").overload(&interval_fields, INTERVAL, make_interval),
        Function::new("clock_timestamp").volatile().overload(&[], timestamptz(), |call| {
            moment_array(call, |_| Ok(Some(Utc::now().naive_utc())))
        }),
        // Always true, since no Arrow type holds an infinite date or interval.
        Function::new("isfinite").overload(&[temporal], DataType::Boolean, |call| {
            let values = vec![true; call.rows].into();
            Ok(Arc::new(BooleanArray::new(values, call.array(0)?.logical_nulls())))
        }),
        Function::new("overlaps")
            .overload(&[TIME, time_end, TIME, time_end], DataType::Boolean, |call| {
                overlaps(call, |position| time_bound(call, position))
            })
            .overload(
                &[MOMENT_OR_LITERAL, end, MOMENT_OR_LITERAL, end],
                DataType::Boolean,
                |call| overlaps(call, |position| bound(call, position)),
            ),
    ]
}

type Fields<const N: usize> = ([i64; N], i64);

/// For each row without a NULL, its first `N` arguments, and the seconds after them in nanoseconds.
fn fields<const N: usize>(call: &Call) -> Result<Vec<Option<Fields<N>>>> {
    let integers = (0..N).map(|position| call.primitive::<Int64Type>(position));
    let integers = integers.collect::<Result<Vec<Int64Array>>>()?;
    let row = |(row, seconds): (usize, Option<f64>)| {
        let seconds = seconds.filter(|_| integers.iter().all(|it| it.is_valid(row)));
        let Some(seconds) = seconds else { return Ok(None) };
        let nanos = whole((seconds * 1e6).round_ties_even())
            .and_then(|micros| MICROSECOND.checked_mul(micros))
            .ok_or_else(|| out_of_range("number of seconds"))?;
        Ok(Some((std::array::from_fn(|position| integers[position].value(row)), nanos)))
    };
    call.primitive::<Float64Type>(N)?.iter().enumerate().map(row).collect()
}

/// In nanoseconds. A leap second and 24:00 are allowed, and run over into the next minute or day.
fn time(hour: i64, minute: i64, nanos: i64) -> Option<i64> {
    let fits =
        (0..=24).contains(&hour) && (0..60).contains(&minute) && (0..=MINUTE).contains(&nanos);
    fits.then(|| hour * HOUR + minute * MINUTE + nanos).filter(|&time| time <= DAY)
}

fn timestamp(([year, month, day, hour, minute], nanos): ([i64; 5], i64)) -> Result<NaiveDateTime> {
    let valid = || {
        let year = i32::try_from(year).ok().filter(|&it| it != 0)? + i32::from(year < 0);
        let date = NaiveDate::from_ymd_opt(year, month.try_into().ok()?, day.try_into().ok()?)?;
        let time = time(hour, minute, nanos)?;
        date.and_time(NaiveTime::MIN).checked_add_signed(TimeDelta::nanoseconds(time))
    };
    valid().ok_or_else(|| {
        let seconds = nanos as f64 / 1e9;
        exec_datafusion_err!(
            "a field of {year}-{month}-{day} {hour}:{minute}:{seconds} is out of range"
        )
    })
}

fn make_date(call: &Call) -> Result<ArrayRef> {
    // DataFusion's function also takes text, which it has cast to 32 bits.
    let field = |position| -> Result<Int64Array> {
        Ok(cast(&call.array(position)?, &DataType::Int64)?.as_primitive().clone())
    };
    let (years, months, days) = (field(0)?, field(1)?, field(2)?);
    moment_array(call, |row| {
        let is_known = years.is_valid(row) && months.is_valid(row) && days.is_valid(row);
        let fields = [years.value(row), months.value(row), days.value(row), 0, 0];
        is_known.then(|| timestamp((fields, 0))).transpose()
    })
}

fn make_time(call: &Call) -> Result<ArrayRef> {
    let micros = |([hour, minute], nanos): ([i64; 2], i64)| {
        let time = time(hour, minute, nanos).filter(|&time| time < DAY);
        time.map(|it| it / MICROSECOND).ok_or_else(|| out_of_range("time"))
    };
    let times = fields(call)?.into_iter().map(|it| it.map(micros).transpose());
    Ok(Arc::new(times.collect::<Result<Time64MicrosecondArray>>()?))
}

fn make_timestamp(call: &Call) -> Result<ArrayRef> {
    let fields = fields(call)?;
    moment_array(call, |row| fields[row].map(timestamp).transpose())
}

fn make_in_zone(call: &Call) -> Result<ArrayRef> {
    let (fields, mut zones) = (fields(call)?, Compiled::new(call, 6, eastward_zone)?);
    moment_array(call, |row| {
        let Some(fields) = fields[row] else { return Ok(None) };
        let Some(zone) = zones.get(row)? else { return Ok(None) };
        let clock = timestamp(fields)?;
        zone.instant(clock).map(Some)
    })
}

/// Only here is a bare offset positive east of UTC, as it is in a timestamp's text.
fn eastward_zone(name: &str) -> Result<Zone> {
    if name.starts_with(|it: char| it.is_ascii_alphabetic() || it == ':') {
        return Zone::parse(name);
    }
    match signed_seconds(name) {
        Some(east) if name.starts_with(['+', '-']) && east.abs() < 16 * 3600 => {
            Ok(Zone::Fixed(east))
        }
        _ => exec_err!("the time zone '{name}' is not an offset such as '+05:30'"),
    }
}

fn make_interval(call: &Call) -> Result<ArrayRef> {
    let interval = |(fields, nanos): ([i64; 6], i64)| {
        let [years, months, weeks, days, hours, minutes] = fields.map(i128::from);
        let time = (hours * 60 + minutes) * i128::from(MINUTE) + i128::from(nanos);
        let (months, days) = (years * 12 + months, weeks * 7 + days);
        Some(Interval::new(months.try_into().ok()?, days.try_into().ok()?, time.try_into().ok()?))
    };
    let checked = |fields| interval(fields).ok_or_else(|| out_of_range("interval"));
    let fields = fields(call)?;
    interval_array(call, |row| fields[row].map(checked).transpose())
}

/// One end of a period. An interval stands for that long after the start.
fn bound(call: &Call, position: usize) -> Result<Vec<Option<NaiveDateTime>>> {
    let given = call.array(position)?;
    if SPAN(given.data_type()).is_none() {
        return moments(&given);
    }
    let (start, spans) = (cast(&call.array(position - 1)?, &TIMESTAMP)?, intervals(&given)?);
    moments(&add(&start, &interval_array(call, |row| Ok(spans[row]))?)?)
}

/// As [`bound`], in nanoseconds since midnight. A period that passes midnight wraps around.
fn time_bound(call: &Call, position: usize) -> Result<Vec<Option<i64>>> {
    let given = call.array(position)?;
    let nanos = intervals(&given)?.into_iter().map(|it| Some(it?.nanoseconds % DAY));
    if SPAN(given.data_type()).is_none() {
        return Ok(nanos.collect());
    }
    let starts = time_bound(call, position - 1)?;
    Ok(nanos.zip(starts).map(|(length, start)| Some((start? + length?).rem_euclid(DAY))).collect())
}

fn overlaps<T: Copy + Ord>(
    call: &Call,
    read: impl Fn(usize) -> Result<Vec<Option<T>>>,
) -> Result<ArrayRef> {
    // A period's ends may come in either order. If only one is known, it counts as the start.
    let period = |one: Option<T>, other: Option<T>| match one.zip(other) {
        Some((one, other)) => Some((one.min(other), Some(one.max(other)))),
        None => Some((one.or(other)?, None)),
    };
    let (a, b, c, d) = (read(0)?, read(1)?, read(2)?, read(3)?);
    let overlap = |row: usize| {
        let (first, second) = (period(a[row], b[row])?, period(c[row], d[row])?);
        let (early, late) = if first.0 <= second.0 { (first, second) } else { (second, first) };
        match (early.0.cmp(&late.0), early.1?) {
            (Ordering::Equal, _) => late.1.map(|_| true),
            (_, end) if late.0 < end => Some(true),
            _ => late.1.map(|_| false),
        }
    };
    Ok(Arc::new((0..call.rows).map(overlap).collect::<BooleanArray>()))
}
