//! Casts between text and dates, times and intervals, where Arrow's differ from PostgreSQL's.

use std::sync::Arc;

use chrono::{Datelike, NaiveDateTime};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{ArrayRef, AsArray, StringArray, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit};

use super::values::{
    HOUR, Interval, MINUTE, MOMENT, SECOND, SPAN, TIME, intervals, moments, nanos_of_day,
    written_year,
};
use crate::call::Call;
use crate::cast::strictly;
use crate::function::{Function, Kernel};
use crate::parameter::TEXT;

pub(super) fn functions() -> Vec<Function> {
    vec![printing(), offset_removal()]
}

/// A date, time, timestamp, duration or interval as `Utf8`.
pub(crate) fn time_text(value: Expr) -> Expr {
    printing().into_udf().call(vec![value])
}

/// What [`time_text`] gives for these values.
pub(crate) fn time_texts(values: &ArrayRef) -> Result<StringArray> {
    let of = values.data_type();
    let (kernel, to): (Kernel, _) = match MOMENT(of) {
        Some(moment) => (print_moments, moment),
        None => (print_intervals, SPAN(of).or_else(|| TIME(of)).unwrap_or_else(|| of.clone())),
    };
    let arguments = &[strictly(values, &to)?.into()];
    let texts = kernel(&Call { arguments, rows: values.len(), return_type: &DataType::Utf8 })?;
    Ok(texts.as_string().clone())
}

/// The text of a timestamp without its zone. Arrow would convert to UTC where PostgreSQL ignores it.
pub(crate) fn without_offset(text: Expr) -> Expr {
    match text.as_literal().and_then(ScalarValue::try_as_str).flatten() {
        Some(constant) => lit(clock_part(constant)),
        None => offset_removal().into_udf().call(vec![text]),
    }
}

fn printing() -> Function {
    Function::new("time_text")
        .overload(&[MOMENT], DataType::Utf8, print_moments)
        .overload(&[SPAN], DataType::Utf8, print_intervals)
        .overload(&[TIME], DataType::Utf8, print_intervals)
}

fn offset_removal() -> Function {
    Function::new("without_offset").overload(&[TEXT], DataType::Utf8, |call| {
        Ok(Arc::new(call.text(0)?.iter().map(|it| it.map(clock_part)).collect::<StringArray>()))
    })
}

fn clock_part(text: &str) -> &str {
    let Some(time) = text.get("YYYY-MM-DD ".len()..) else { return text };
    let zone = time.trim_start_matches(|it: char| it.is_ascii_digit() || it == ':' || it == '.');
    let is_zone = zone.len() < time.len() && !zone.is_empty() && zone.trim().parse::<Tz>().is_ok();
    if is_zone { &text[..text.len() - zone.len()] } else { text }
}

/// Has `write` append the text of each row, or say that the row is NULL.
pub(super) fn text_array(
    call: &Call,
    mut write: impl FnMut(usize, &mut String) -> Result<Option<()>>,
) -> Result<ArrayRef> {
    let (mut texts, mut text) = (StringBuilder::with_capacity(call.rows, 0), String::new());
    for row in 0..call.rows {
        text.clear();
        texts.append_option(write(row, &mut text)?.map(|()| &text));
    }
    Ok(Arc::new(texts.finish()))
}

/// Pads with zeros to `digits`. This is several times as fast as `write!`.
pub(super) fn push_number(text: &mut String, number: i64, digits: usize) {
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

fn print_moments(call: &Call) -> Result<ArrayRef> {
    let array = call.array(0)?;
    let moments = moments(&array)?;
    text_array(call, |row, text| {
        Ok(moments[row].map(|moment| push_moment(text, moment, array.data_type())))
    })
}

fn print_intervals(call: &Call) -> Result<ArrayRef> {
    let spans = intervals(&call.array(0)?)?;
    text_array(call, |row, text| Ok(spans[row].map(|span| push_interval(text, span))))
}

fn push_moment(text: &mut String, moment: NaiveDateTime, data_type: &DataType) {
    push_number(text, written_year(moment.year()).abs().into(), 4);
    for field in [moment.month(), moment.day()] {
        text.push('-');
        push_number(text, field.into(), 2);
    }
    if let DataType::Timestamp(_, zone) = data_type {
        text.push(' ');
        push_time(text, nanos_of_day(moment));
        text.push_str(if zone.is_some() { "+00" } else { "" });
    }
    text.push_str(if moment.year() < 1 { " BC" } else { "" });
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
