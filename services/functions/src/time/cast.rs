//! Casts to and from dates and times that Arrow lacks, gets wrong, or does only in UTC.

use std::sync::Arc;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringArray};
use datafusion::arrow::compute::kernels::cast_utils::Parser;
use datafusion::arrow::datatypes::{DataType, Date32Type, TimeUnit};
use datafusion::arrow::error::ArrowError;
use datafusion::common::{DataFusionError, Result, ScalarValue, exec_datafusion_err};

use super::input::Reader;
use super::interval_input::respelled_interval;
use super::precision::rounded;
use super::session::is_instant;
use super::text::printed;
use super::values::{
    Compiled, DAY, INTERVAL, SPAN, TIME, UTC, from_ticks, has_own_zone, intervals, moment_array,
    moments, out_of_range, spans_as, tick,
};
use super::zone::Zone;
use crate::array::{self, element_type};
use crate::call::Call;
use crate::cast::strictly;
use crate::function::{Function, Returns};
use crate::parameter::{ANY, BOOLEAN, TEXT};

/// `time_cast(value, NULL::type[], zone, is_strict)`. Unless it is strict, unreadable text gives NULL.
///
/// The target is passed as an array type, since DataFusion treats all NULL timestamps of one unit
/// as equal, whatever their zones.
pub(super) fn function() -> Function {
    let returns = Returns::Of(|it| element_type(&it[1]).cloned().unwrap_or(DataType::Null));
    Function::new("time_cast").overload(&[ANY, ANY, TEXT, BOOLEAN], returns, |call| {
        let zone = Compiled::zones(call, 2)?.get(0)?.cloned().unwrap_or(Zone::UTC);
        let is_strict = call.constant(3) != Some(&ScalarValue::from(false));
        Cast { zone, is_strict }.convert(&call.array(0)?, call.return_type)
    })
}

/// Whether the cast needs `time_cast` even in UTC.
pub fn has_own_cast(from: &DataType, to: &DataType) -> bool {
    use DataType::{Date32, Dictionary, Time32, Time64, Timestamp};
    match (element_type(from), element_type(to)) {
        (Some(from), Some(to)) => has_own_cast(from, to) || (from.is_temporal() && to.is_string()),
        (None, Some(to)) => from.is_string() && (has_own_cast(from, to) || *to == INTERVAL),
        (Some(from), None) => to.is_string() && (has_own_cast(from, to) || from.is_temporal()),
        (None, None) => match (from, to) {
            (Dictionary(_, values), _) => has_own_cast(values, to),
            (_, Date32 | Time64(_) | Timestamp(..)) if from.is_string() => !has_own_zone(to),
            (Timestamp(from, _), Timestamp(to, _)) => to < from && *to < TimeUnit::Microsecond,
            (_, Time64(_)) => SPAN(from).is_some(),
            (Time32(_) | Time64(_), &INTERVAL) => true,
            _ => false,
        },
    }
}

struct Cast {
    zone: Zone,
    is_strict: bool,
}

impl Cast {
    fn convert(&self, values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        let from = values.data_type();
        let texts = || {
            Ok::<StringArray, DataFusionError>(
                strictly(values, &DataType::Utf8)?.as_string().clone(),
            )
        };
        let converted = match (from, to) {
            (DataType::Dictionary(_, plain), _) => {
                return self.convert(&strictly(values, plain)?, to);
            }
            _ if let Some(element) = element_type(to) => {
                let lists = match from.is_string() {
                    true => array::literal::parse(&texts()?)?,
                    false => array::lists(values)?,
                };
                array::with_elements(&lists, self.convert(lists.values(), element)?)?
            }
            _ if element_type(from).is_some() => {
                Arc::new(crate::print::print(&self.as_texts(values)?)?)
            }
            (_, &INTERVAL) if from.is_string() => Arc::new(
                texts()?.iter().map(|it| it.map(respelled_interval)).collect::<StringArray>(),
            ),
            (_, DataType::Time64(_)) if from.is_string() => self.read_times(&texts()?, to)?,
            _ if from.is_string() => self.read_moments(&texts()?, to)?,
            _ if to.is_string() => printed(values, &self.zone)?,
            (_, &INTERVAL) => spans_as(intervals(values)?, to)?,
            _ if SPAN(from).is_some() && TIME(to).is_some() => {
                let (spans, tick) = (intervals(values)?.into_iter(), tick(to)?);
                from_ticks(
                    &spans.map(|it| it.map(|it| it.nanoseconds.rem_euclid(DAY) / tick)).collect(),
                    to,
                )?
            }
            _ => self.in_zone(values, to)?,
        };
        match (converted.data_type(), to) {
            (DataType::Timestamp(..), DataType::Timestamp(TimeUnit::Second, _)) => {
                strictly(&rounded(&converted, 0)?, to)
            }
            (DataType::Timestamp(..), DataType::Timestamp(TimeUnit::Millisecond, _)) => {
                strictly(&rounded(&converted, 3)?, to)
            }
            _ => strictly(&converted, to),
        }
    }

    /// Arrays of the same shape, with text for elements.
    fn as_texts(&self, values: &ArrayRef) -> Result<ArrayRef> {
        if element_type(values.data_type()).is_none() {
            return printed(values, &self.zone);
        }
        let lists = array::lists(values)?;
        array::with_elements(&lists, self.as_texts(lists.values())?)
    }

    /// Converts between instants and the zone's wall-clock times, if `to` requires it.
    fn in_zone(&self, values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        let from = values.data_type();
        let unit =
            if let DataType::Timestamp(unit, _) = from { *unit } else { TimeUnit::Microsecond };
        let (zone, change): (_, fn(&Zone, _) -> _) = match (is_instant(from), is_instant(to)) {
            (true, false) => (None, Zone::clock),
            (false, true) => (Some(UTC.into()), Zone::instant),
            _ => return Ok(Arc::clone(values)),
        };
        let (moments, return_type) = (moments(values)?, &DataType::Timestamp(unit, zone));
        moment_array(&Call { arguments: &[], rows: values.len(), return_type }, |row| {
            moments[row].map(|it| change(&self.zone, it)).transpose()
        })
    }

    /// A type without a zone ignores one in the text.
    fn read_moments(&self, texts: &StringArray, to: &DataType) -> Result<ArrayRef> {
        let return_type = &match to {
            DataType::Timestamp(unit, zone) => {
                DataType::Timestamp(TimeUnit::Microsecond.max(*unit), zone.clone())
            }
            other => other.clone(),
        };
        let reader = Reader { zone: &self.zone, wants_time: false, keeps_nanos: tick(to)? == 1 };
        let (has_time, has_zone) = (matches!(to, DataType::Timestamp(..)), is_instant(to));
        let moment = |text: &str| -> Option<NaiveDateTime> {
            // ISO 8601 gives a sign to a year that four digits do not hold.
            if !has_time && text.starts_with(['+', '-']) {
                return Some(NaiveDate::from_epoch_days(Date32Type::parse(text)?)?.into());
            }
            let written = reader.read(text)?;
            let time = TimeDelta::nanoseconds(written.time.filter(|_| has_time).unwrap_or(0));
            let clock = written.date?.and_time(NaiveTime::MIN).checked_add_signed(time)?;
            if has_zone {
                written.zone.as_ref().unwrap_or(&self.zone).instant(clock).ok()
            } else {
                Some(clock)
            }
        };
        moment_array(&Call { arguments: &[], rows: texts.len(), return_type }, |row| {
            let text = texts.is_valid(row).then(|| texts.value(row));
            text.map_or(Ok(None), |text| self.checked(moment(text), text, "a date or a timestamp"))
        })
    }

    fn read_times(&self, texts: &StringArray, to: &DataType) -> Result<ArrayRef> {
        let tick = tick(to)?;
        let reader = Reader { zone: &self.zone, wants_time: true, keeps_nanos: tick == 1 };
        let time = |text: &str| match reader.read(text).and_then(|it| it.time) {
            Some(DAY) if self.is_strict => Err(out_of_range("time 24:00")),
            nanos => self.checked(nanos.filter(|it| *it < DAY).map(|it| it / tick), text, "a time"),
        };
        from_ticks(
            &texts.iter().map(|it| it.map_or(Ok(None), time)).collect::<Result<Int64Array>>()?,
            to,
        )
    }

    fn checked<T>(&self, value: Option<T>, text: &str, what: &str) -> Result<Option<T>> {
        match value {
            None if self.is_strict
                && text.trim().trim_start_matches(['+', '-']).eq_ignore_ascii_case("infinity") =>
            {
                Err(exec_datafusion_err!("an infinite date or timestamp is not supported"))
            }
            None if self.is_strict => {
                Err(ArrowError::ParseError(format!("cannot read '{text:.100}' as {what}")).into())
            }
            value => Ok(value),
        }
    }
}
