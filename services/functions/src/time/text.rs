//! Dates, times and intervals as the text that PostgreSQL prints for them.

use std::sync::Arc;

use chrono::{Datelike, NaiveDateTime};
use datafusion::arrow::array::{ArrayRef, AsArray, StringArray, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::values::{
    HOUR, INTERVAL, Interval, MINUTE, MOMENT, SECOND, SPAN, TIME, intervals, moments, nanos_of_day,
    written_year,
};
use super::zone::{Zone, shifted};
use crate::cast::strictly;
use crate::function::{Function, Kernel};

/// A date, time, timestamp, duration or interval as `Utf8`.
pub(crate) fn time_text(value: Expr) -> Expr {
    printing().into_udf().call(vec![value])
}

/// What `time_text` gives for these values. A timestamp is shown in the zone that its type names.
pub fn time_texts(values: &ArrayRef) -> Result<StringArray> {
    let values = match values.data_type() {
        DataType::Interval(_) => &strictly(values, &INTERVAL)?,
        _ => values,
    };
    Ok(printed(values, &Zone::of_type(values.data_type())?)?.as_string().clone())
}

pub(super) fn printing() -> Function {
    let kernel: Kernel = |call| Ok(Arc::new(time_texts(&call.array(0)?)?));
    [MOMENT, SPAN, TIME].into_iter().fold(Function::new("time_text"), |function, parameter| {
        function.overload(&[parameter], DataType::Utf8, kernel)
    })
}

/// Builds a text array. `write` appends a row's text, or returns `None` for NULL.
pub(super) fn text_array(
    rows: usize,
    mut write: impl FnMut(usize, &mut String) -> Result<Option<()>>,
) -> Result<ArrayRef> {
    let (mut texts, mut text) = (StringBuilder::with_capacity(rows, 32 * rows), String::new());
    for row in 0..rows {
        text.clear();
        texts.append_option(write(row, &mut text)?.map(|()| &text));
    }
    Ok(Arc::new(texts.finish()))
}

/// Pads with zeros to `digits`. This is several times as fast as `write!`.
#[inline]
pub(super) fn push_number(text: &mut String, number: i64, digits: usize) {
    let mut push_pair = |pair: u8| {
        text.push(char::from(b'0' + pair / 10));
        text.push(char::from(b'0' + pair % 10));
    };
    match (digits, number) {
        (2, 0..100) => push_pair(number as u8),
        (4, 0..10_000) => {
            push_pair((number / 100) as u8);
            push_pair((number % 100) as u8);
        }
        _ => push_any_number(text, number, digits),
    }
}

fn push_any_number(text: &mut String, number: i64, digits: usize) {
    let (mut buffer, mut rest, mut length) = ([b'0'; 20], number.unsigned_abs(), 0);
    while rest > 0 {
        buffer[length] += (rest % 10) as u8;
        (rest, length) = (rest / 10, length + 1);
    }
    if number < 0 {
        text.push('-');
    }
    text.extend(buffer.iter().take(length.max(digits).max(1)).rev().map(|&it| char::from(it)));
}

/// A timestamp with a zone is shown in `zone`.
pub(super) fn printed(values: &ArrayRef, zone: &Zone) -> Result<ArrayRef> {
    let data_type = values.data_type();
    if MOMENT(data_type).is_none() {
        let spans = intervals(values)?;
        return text_array(spans.len(), |row, text| {
            Ok(spans[row].map(|it| push_interval(text, it)))
        });
    }
    let (moments, has_zone) =
        (moments(values)?, matches!(data_type, DataType::Timestamp(_, Some(_))));
    text_array(moments.len(), |row, text| {
        let Some(moment) = moments[row] else { return Ok(None) };
        let offset = if has_zone { zone.offset_at_instant(moment)? } else { 0 };
        push_moment(text, shifted(moment, offset)?, offset, data_type);
        Ok(Some(()))
    })
}

pub(super) fn push_moment(
    text: &mut String,
    moment: NaiveDateTime,
    offset: i64,
    data_type: &DataType,
) {
    push_number(text, written_year(moment.year()).abs().into(), 4);
    for field in [moment.month(), moment.day()] {
        text.push('-');
        push_number(text, field.into(), 2);
    }
    if let DataType::Timestamp(_, zone) = data_type {
        text.push(' ');
        push_time(text, nanos_of_day(moment));
        if zone.is_some() {
            push_offset(text, offset);
        }
    }
    text.push_str(if moment.year() < 1 { " BC" } else { "" });
}

/// Minutes and seconds are shown only if there are any.
fn push_offset(text: &mut String, offset: i64) {
    text.push(if offset < 0 { '-' } else { '+' });
    push_number(text, offset.abs() / 3600, 2);
    for (larger, unit) in [(3600, 60), (60, 1)] {
        if offset % larger != 0 {
            text.push(':');
            push_number(text, offset.abs() % larger / unit, 2);
        }
    }
}

/// Leaves the sign out.
fn push_time(text: &mut String, nanos: i64) {
    push_number(text, (nanos / HOUR).abs(), 2);
    for field in [nanos % HOUR / MINUTE, nanos % MINUTE / SECOND] {
        text.push(':');
        push_number(text, field.abs(), 2);
    }
    if nanos % SECOND != 0 {
        text.push('.');
        push_number(text, (nanos % SECOND).abs(), 9);
        text.truncate(text.trim_end_matches('0').len());
    }
}

/// As in `-1 years -2 mons +3 days 04:05:06`: a plus marks a field that follows a negative one.
fn push_interval(text: &mut String, Interval { months, days, nanoseconds }: Interval) {
    let mut plus = "";
    for (count, unit) in [(months / 12, " year"), (months % 12, " mon"), (days, " day")] {
        if count != 0 {
            text.push_str(if count > 0 { plus } else { "" });
            push_number(text, count.into(), 1);
            text.extend([unit, if count == 1 { " " } else { "s " }]);
            plus = if count < 0 { "+" } else { "" };
        }
    }
    if nanoseconds == 0 && text.pop().is_some() {
        return;
    }
    text.push_str(if nanoseconds < 0 { "-" } else { plus });
    push_time(text, nanoseconds);
}
