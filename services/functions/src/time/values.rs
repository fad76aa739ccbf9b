//! Reads Arrow's many temporal types as just two: a calendar date and time, and an interval.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, IntervalMonthDayNanoArray, StringArray, make_array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Field, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit,
    TimeUnit,
};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::order::length_of;
use super::zone::Zone;
use crate::call::Call;
use crate::parameter::Parameter;

pub(crate) type Interval = IntervalMonthDayNano;

// In nanoseconds.
pub(super) const MICROSECOND: i64 = 1_000;
pub(super) const MILLISECOND: i64 = 1_000_000;
pub(super) const SECOND: i64 = 1_000_000_000;
pub(super) const MINUTE: i64 = 60 * SECOND;
pub(super) const HOUR: i64 = 60 * MINUTE;
pub(super) const DAY: i64 = 24 * HOUR;

/// The Julian day on which 1970 began.
pub(super) const JULIAN_EPOCH: i32 = 2_440_588;

pub(super) const UTC: &str = "+00:00";
pub(super) const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
pub(super) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

pub(super) fn timestamptz() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some(UTC.into()))
}

/// A date or a timestamp.
pub(super) const MOMENT: Parameter = |it| {
    matches!(it, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..)).then(|| it.clone())
};

/// Excludes types that name another zone, which DataFusion's functions already handle.
pub(super) const MOMENT_IN_UTC: Parameter = |it| MOMENT(it).filter(|it| !has_own_zone(it));

/// Whether it is a timestamp whose type names another zone than UTC.
pub(crate) fn has_own_zone(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(_, Some(zone)) if zone.as_ref() != UTC)
}

/// Also takes a quoted literal or a NULL, as a timestamp with a zone.
pub(super) const MOMENT_OR_LITERAL: Parameter =
    |it| if it.is_string() || it.is_null() { Some(timestamptz()) } else { MOMENT(it) };

/// A timestamp with a zone, or whatever is cast to one.
pub(super) const INSTANT: Parameter = |it| match it {
    DataType::Timestamp(unit, None) => Some(DataType::Timestamp(*unit, Some(UTC.into()))),
    DataType::Timestamp(..) => Some(it.clone()),
    _ => MOMENT_OR_LITERAL(it).map(|_| timestamptz()),
};

/// An interval, or the difference of two timestamps.
pub(super) const SPAN: Parameter = |it| match it {
    DataType::Interval(_) => Some(INTERVAL),
    DataType::Duration(_) => Some(it.clone()),
    _ => None,
};

pub(super) const SPAN_OR_LITERAL: Parameter =
    |it| if it.is_string() || it.is_null() { Some(INTERVAL) } else { SPAN(it) };

pub(super) const TIME: Parameter =
    |it| matches!(it, DataType::Time32(_) | DataType::Time64(_)).then(|| it.clone());

pub(super) fn out_of_range(what: &str) -> DataFusionError {
    exec_datafusion_err!("the {what} is out of range")
}

/// The nanoseconds that one step of a type stands for.
pub(super) fn tick(data_type: &DataType) -> Result<i64> {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    Ok(match data_type {
        Date32 => DAY,
        Date64 => MILLISECOND,
        Timestamp(unit, _) | Duration(unit) | Time32(unit) | Time64(unit) => match unit {
            TimeUnit::Second => SECOND,
            TimeUnit::Millisecond => MILLISECOND,
            TimeUnit::Microsecond => MICROSECOND,
            TimeUnit::Nanosecond => 1,
        },
        other => return internal_err!("{other} does not count time"),
    })
}

pub(super) fn ticks(array: &ArrayRef) -> Result<Int64Array> {
    Ok(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}

/// Dates and timestamps, as a clock in UTC shows them.
pub(super) fn moments(array: &ArrayRef) -> Result<Vec<Option<NaiveDateTime>>> {
    let tick = tick(array.data_type())?;
    let mut moments = Vec::with_capacity(array.len());
    for ticks in &ticks(array)? {
        // Dividing by a constant is several times as fast, and nearly all count microseconds.
        let moment = ticks.map(|it| match tick {
            MICROSECOND => moment_at(it, MICROSECOND),
            _ => moment_at(it, tick),
        });
        moments.push(
            moment.map(|it| it.ok_or_else(|| out_of_range("date or timestamp"))).transpose()?,
        );
    }
    Ok(moments)
}

#[inline(always)]
fn moment_at(ticks: i64, tick: i64) -> Option<NaiveDateTime> {
    let date = NaiveDate::from_epoch_days(ticks.div_euclid(DAY / tick).try_into().ok()?)?;
    Some(date.and_time(time_of_day(ticks.rem_euclid(DAY / tick) * tick)?))
}

/// Intervals, times of day and durations. The whole days of a duration count as days, as they do
/// in PostgreSQL's difference of two timestamps.
pub fn intervals(array: &ArrayRef) -> Result<Vec<Option<Interval>>> {
    if let Some(intervals) = array.as_primitive_opt::<IntervalMonthDayNanoType>() {
        return Ok(intervals.iter().collect());
    }
    let (tick, is_time) = (tick(array.data_type())?, TIME(array.data_type()).is_some());
    let interval = |ticks: i64| {
        let days = if is_time { 0 } else { ticks / (DAY / tick) };
        let nanos = (ticks - days * (DAY / tick)).checked_mul(tick)?;
        Some(Interval::new(0, days.try_into().ok()?, nanos))
    };
    let checked = |ticks| interval(ticks).ok_or_else(|| out_of_range("interval"));
    ticks(array)?.iter().map(|it| it.map(checked).transpose()).collect()
}

/// Intervals as a type that [`intervals`] reads, other than a time.
pub(crate) fn spans_as(spans: Vec<Option<Interval>>, to: &DataType) -> Result<ArrayRef> {
    if *to == INTERVAL {
        return Ok(Arc::new(IntervalMonthDayNanoArray::from(spans)));
    }
    let tick = i128::from(tick(to)?);
    let ticks = |span| i64::try_from(length_of(span) / tick).map_err(|_| out_of_range("interval"));
    from_ticks(&spans.into_iter().map(|it| it.map(ticks).transpose()).collect::<Result<_>>()?, to)
}

pub(super) fn time_of_day(nanos: i64) -> Option<NaiveTime> {
    let (seconds, fraction) =
        ((nanos / SECOND).try_into().ok()?, (nanos % SECOND).try_into().ok()?);
    NaiveTime::from_num_seconds_from_midnight_opt(seconds, fraction)
}

pub(super) fn nanos_of_day(moment: NaiveDateTime) -> i64 {
    i64::from(moment.num_seconds_from_midnight()) * SECOND + i64::from(moment.nanosecond())
}

/// There is no year 0: the year before 1 is written as -1, or as 1 BC.
pub(super) fn written_year(year: i32) -> i32 {
    if year > 0 { year } else { year - 1 }
}

/// The call's result, of its type of date or timestamp.
pub(super) fn moment_array(
    call: &Call,
    mut value: impl FnMut(usize) -> Result<Option<NaiveDateTime>>,
) -> Result<ArrayRef> {
    let tick = tick(call.return_type)?;
    let per_day = DAY / tick;
    let ticks = |moment: NaiveDateTime| {
        let days = i128::from(moment.date().to_epoch_days());
        let ticks = days * i128::from(per_day) + i128::from(nanos_of_day(moment) / tick);
        i64::try_from(ticks).map_err(|_| out_of_range("timestamp"))
    };
    let all = (0..call.rows).map(|row| value(row)?.map(ticks).transpose());
    from_ticks(&all.collect::<Result<Int64Array>>()?, call.return_type)
}

pub(super) fn from_ticks(ticks: &Int64Array, to: &DataType) -> Result<ArrayRef> {
    let width = if to.primitive_width() == Some(4) { DataType::Int32 } else { DataType::Int64 };
    Ok(make_array(cast(ticks, &width)?.to_data().into_builder().data_type(to.clone()).build()?))
}

pub(super) fn interval_array(
    call: &Call,
    value: impl FnMut(usize) -> Result<Option<Interval>>,
) -> Result<ArrayRef> {
    Ok(Arc::new((0..call.rows).map(value).collect::<Result<IntervalMonthDayNanoArray>>()?))
}

/// A text argument that is compiled once for each of its values, when a row first needs that value.
pub(super) struct Compiled<T> {
    texts: StringArray,
    is_constant: bool,
    compile: fn(&str) -> Result<T>,
    known: Vec<T>,
    positions: HashMap<String, usize>,
}

impl<T> Compiled<T> {
    pub(super) fn new(
        call: &Call,
        position: usize,
        compile: fn(&str) -> Result<T>,
    ) -> Result<Self> {
        let is_constant = call.constant(position).is_some();
        let texts =
            Call { rows: if is_constant { 1 } else { call.rows }, ..*call }.text(position)?;
        Ok(Self { texts, is_constant, compile, known: Vec::new(), positions: HashMap::new() })
    }

    pub(super) fn get(&mut self, row: usize) -> Result<Option<&T>> {
        if self.is_constant && !self.known.is_empty() {
            return Ok(self.known.first());
        }
        let row = if self.is_constant { 0 } else { row };
        if self.texts.is_null(row) {
            return Ok(None);
        }
        let text = self.texts.value(row);
        if let Some(&position) = self.positions.get(text) {
            return Ok(self.known.get(position));
        }
        self.known.push((self.compile)(text)?);
        self.positions.insert(text.to_owned(), self.known.len() - 1);
        Ok(self.known.last())
    }
}

impl Compiled<Zone> {
    /// Compiles a time zone argument. The zone is UTC if the call omits the argument.
    pub(super) fn zones(call: &Call, position: usize) -> Result<Self> {
        if position < call.arguments.len() {
            return Self::new(call, position, Zone::parse);
        }
        let arguments = &[ColumnarValue::Scalar("UTC".into())];
        Self::new(&Call { arguments, ..*call }, 0, Zone::parse)
    }
}

/// The settings for DataFusion's own functions.
pub(super) static SETTINGS: LazyLock<Arc<ConfigOptions>> = LazyLock::new(|| {
    let mut settings = ConfigOptions::default();
    settings.execution.time_zone = Some(UTC.to_owned());
    Arc::new(settings)
});

/// Passes a call to DataFusion's function, where the choice depends on argument values, not types.
pub(super) fn delegate(function: &ScalarUDF, call: &Call) -> Result<ArrayRef> {
    let field = |data_type| Arc::new(Field::new("", data_type, true));
    let as_utf8 = |argument: &ColumnarValue| match argument.data_type().is_string() {
        true => argument.cast_to(&DataType::Utf8, None),
        false => Ok(argument.clone()),
    };
    let args = call.arguments.iter().map(as_utf8).collect::<Result<Vec<_>>>()?;
    let result = function.invoke_with_args(ScalarFunctionArgs {
        arg_fields: args.iter().map(|it| field(it.data_type())).collect(),
        args,
        number_rows: call.rows,
        return_field: field(call.return_type.clone()),
        config_options: Arc::clone(&SETTINGS),
    })?;
    result.into_array(call.rows)
}
