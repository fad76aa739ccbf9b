//! `timezone(zone, x)`, which is also `x AT TIME ZONE zone`, and arithmetic on a zone's calendar.

use chrono::{Months, NaiveDateTime, TimeDelta};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::values::{
    Compiled, INSTANT, Interval, SECOND, SPAN, SPAN_OR_LITERAL, TIMESTAMP, intervals, moment_array,
    moments, out_of_range, timestamptz,
};
use super::zone::Zone;
use crate::call::Call;
use crate::function::{Function, Kernel, Returns};
use crate::parameter::{Parameter, TEXT};

pub(super) fn functions() -> Vec<Function> {
    let timestamp: Parameter = |it| match it {
        DataType::Timestamp(..) => Some(it.clone()),
        _ => INSTANT(it),
    };
    let arithmetic = |name, kernel: Kernel| {
        let parameters = [INSTANT, SPAN_OR_LITERAL, TEXT];
        Function::new(name).overloads(2, &parameters, Returns::Of(|it| it[0].clone()), kernel)
    };
    vec![
        Function::new("timezone")
            .overload(&[TEXT, timestamp], Returns::Of(result_type), by_name)
            .overload(&[SPAN, timestamp], Returns::Of(result_type), by_offset),
        arithmetic("date_add", |call| move_each(call, Some)),
        arithmetic("date_subtract", |call| move_each(call, Interval::checked_neg)),
    ]
}

fn result_type(arguments: &[DataType]) -> DataType {
    match arguments {
        [_, DataType::Timestamp(_, None)] => timestamptz(),
        _ => TIMESTAMP,
    }
}

fn converted(call: &Call, moment: NaiveDateTime, zone: &Zone) -> Result<NaiveDateTime> {
    match call.return_type {
        DataType::Timestamp(_, None) => zone.clock(moment),
        _ => zone.instant(moment),
    }
}

fn by_name(call: &Call) -> Result<ArrayRef> {
    let (mut zones, moments) = (Compiled::new(call, 0, Zone::parse)?, moments(&call.array(1)?)?);
    moment_array(call, |row| {
        let Some(moment) = moments[row] else { return Ok(None) };
        zones.get(row)?.map(|zone| converted(call, moment, zone)).transpose()
    })
}

fn by_offset(call: &Call) -> Result<ArrayRef> {
    let (offsets, moments) = (intervals(&call.array(0)?)?, moments(&call.array(1)?)?);
    moment_array(call, |row| match offsets[row].zip(moments[row]) {
        Some((Interval { months: 0, days: 0, nanoseconds }, moment)) => {
            converted(call, moment, &Zone::Fixed(nanoseconds / SECOND)).map(Some)
        }
        Some(_) => exec_err!("an interval that serves as a time zone cannot have months or days"),
        None => Ok(None),
    })
}

fn move_each(call: &Call, signed: fn(Interval) -> Option<Interval>) -> Result<ArrayRef> {
    let (instants, spans) = (moments(&call.array(0)?)?, intervals(&call.array(1)?)?);
    let mut zones = Compiled::zones(call, 2)?;
    moment_array(call, |row| {
        let Some((instant, span)) = instants[row].zip(spans[row]) else { return Ok(None) };
        let span = signed(span).ok_or_else(|| out_of_range("interval"))?;
        zones.get(row)?.map(|zone| moved(instant, span, zone)).transpose()
    })
}

/// Timestamps moved on the calendar of the zone that their type names.
pub(crate) fn moved_in_own_zone(
    values: &ArrayRef,
    span: Interval,
    subtracts: bool,
) -> Result<ArrayRef> {
    let (zone, instants) = (Zone::of_type(values.data_type())?, moments(values)?);
    let span = if subtracts { span.checked_neg() } else { Some(span) };
    let span = span.ok_or_else(|| out_of_range("interval"))?;
    let call = Call { arguments: &[], rows: values.len(), return_type: values.data_type() };
    moment_array(&call, |row| instants[row].map(|it| moved(it, span, &zone)).transpose())
}

/// Adds months and then days, keeping the zone's wall-clock time. The rest is elapsed time.
pub(super) fn moved(
    mut instant: NaiveDateTime,
    span: Interval,
    zone: &Zone,
) -> Result<NaiveDateTime> {
    let within = |it: Option<NaiveDateTime>| it.ok_or_else(|| out_of_range("timestamp"));
    if span.months != 0 {
        let (clock, months) = (zone.clock(instant)?, Months::new(span.months.unsigned_abs()));
        instant = zone.instant(within(match span.months < 0 {
            true => clock.checked_sub_months(months),
            false => clock.checked_add_months(months),
        })?)?;
    }
    if span.days != 0 {
        let clock = zone.clock(instant)?.checked_add_signed(TimeDelta::days(span.days.into()));
        instant = zone.instant(within(clock)?)?;
    }
    within(instant.checked_add_signed(TimeDelta::nanoseconds(span.nanoseconds)))
}
