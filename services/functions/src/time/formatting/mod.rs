//! `to_char`, `to_date`, `to_timestamp` and `to_number`.
//!
//! A pattern for dates that has a `%` is strftime's, and is left to DataFusion.

mod found;
mod notation;
mod number_pattern;
mod pattern;
mod read;
mod read_number;
mod write;
mod write_number;

use chrono::DateTime;
use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::compute::kernels::merge::merge;
use datafusion::arrow::compute::{filter, not};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF};

pub(super) use self::pattern::{MONTHS, WEEKDAYS};
use super::interval::whole;
use super::values::{
    MOMENT, SETTINGS, SPAN, TIME, delegate, moment_array, out_of_range, timestamptz,
};
use crate::call::Call;
use crate::function::{Function, Kernel, Returns};
use crate::parameter::{DOUBLE, Parameter, TEXT};

/// Bounds the text that one batch can make.
const MAX_PATTERN_BYTES: usize = 1024;

pub(super) fn functions() -> Vec<Function> {
    let number: Parameter = |it| it.is_numeric().then(|| it.clone());
    let float: Parameter = |it| it.is_floating().then_some(DataType::Float64);
    let spans: Kernel = |call| by_pattern(call, write::intervals, &datetime::to_char());
    vec![
        Function::replacing(datetime::to_char())
            .overload(&[MOMENT, TEXT], DataType::Utf8, |call| {
                by_pattern(call, write::moments, &datetime::to_char())
            })
            .overload(&[SPAN, TEXT], DataType::Utf8, spans)
            .overload(&[TIME, TEXT], DataType::Utf8, spans)
            .overload(&[number, TEXT], DataType::Utf8, write_number::numbers),
        Function::replacing(datetime::to_date()).overload(
            &[TEXT, TEXT],
            DataType::Date32,
            |call| by_pattern(call, read::dates, &datetime::to_date()),
        ),
        Function::replacing(datetime::to_timestamp(&SETTINGS))
            .overload(&[float], Returns::AsReplaced, from_epoch)
            .overload(&[TEXT, TEXT], Returns::AsReplaced, |call| {
                by_pattern(call, read::timestamps, &datetime::to_timestamp(&SETTINGS))
            }),
        // `to_timestamp` returns nanoseconds, whose range ends in 2262. The binder calls this
        // function instead when the pattern is known to be PostgreSQL's.
        Function::new("parse_timestamp").overloads(2, &[TEXT; 3], timestamptz(), read::timestamps),
        Function::new("from_epoch").overload(&[DOUBLE], timestamptz(), from_epoch),
        Function::new("to_number").overload(
            &[TEXT, TEXT],
            Returns::OfConstants(read_number::result_type),
            read_number::numbers,
        ),
    ]
}

fn from_epoch(call: &Call) -> Result<ArrayRef> {
    let all = call.primitive::<Float64Type>(0)?;
    let moment = |seconds: f64| {
        // PostgreSQL counts from 2000, which decides how the last digit rounds.
        let micros: i64 = whole(((seconds - 946_684_800.0) * 1e6).round_ties_even())?;
        Some(DateTime::from_timestamp_micros(micros.checked_add(946_684_800_000_000)?)?.naive_utc())
    };
    let checked = |row| moment(all.value(row)).ok_or_else(|| out_of_range("timestamp"));
    moment_array(call, |row| all.is_valid(row).then(|| checked(row)).transpose())
}

/// Sends each row to our kernel or to DataFusion's function, by its pattern.
fn by_pattern(call: &Call, ours: Kernel, theirs: &ScalarUDF) -> Result<ArrayRef> {
    let is_duration =
        call.arguments.iter().any(|it| matches!(it.data_type(), DataType::Duration(_)));
    let is_theirs = |pattern: Option<&str>| {
        let is_style =
            |it: &str| ["pretty", "ISO8601"].iter().any(|style| it.eq_ignore_ascii_case(style));
        pattern.is_some_and(|it| it.contains('%') || (is_duration && is_style(it)))
    };
    if let Some(pattern) = call.constant(1) {
        let is_theirs = is_theirs(pattern.try_as_str().flatten());
        return if is_theirs { delegate(theirs, call) } else { ours(call) };
    }
    let part = |rows: &BooleanArray, kernel: &dyn Fn(&Call) -> Result<ArrayRef>| {
        let argument = |position| Ok(ColumnarValue::Array(filter(&call.array(position)?, rows)?));
        let arguments = &(0..2).map(argument).collect::<Result<Vec<_>>>()?;
        kernel(&Call { arguments, rows: rows.true_count(), ..*call })
    };
    let rows: BooleanArray = call.text(1)?.iter().map(|it| Some(is_theirs(it))).collect();
    if rows.true_count() == 0 {
        return ours(call);
    }
    let strftime = part(&rows, &|call| delegate(theirs, call))?;
    Ok(merge(&rows, &strftime, &part(&not(&rows)?, &ours)?)?)
}

fn check_length(pattern: &str) -> Result<()> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return exec_err!("a pattern for formatting may have at most {MAX_PATTERN_BYTES} bytes");
    }
    Ok(())
}

/// Takes literal text from the start of a pattern: one character, or all that is in double quotes.
fn take_literal(pattern: &mut &str, mut each: impl FnMut(char)) {
    let mut characters = pattern.chars();
    match characters.next() {
        Some('"') => {
            while let Some(character) = characters.next().filter(|&it| it != '"') {
                each(if character == '\\' { characters.next().unwrap_or('\\') } else { character });
            }
        }
        Some('\\') if pattern.starts_with("\\\"") => characters.next().into_iter().for_each(each),
        other => other.into_iter().for_each(each),
    }
    *pattern = characters.as_str();
}

/// Takes a keyword from the start of a pattern, in capitals or all in lower case.
fn take_keyword(pattern: &mut &str, keyword: &str) -> bool {
    let Some((start, rest)) = pattern.split_at_checked(keyword.len()) else { return false };
    let is_lower = start.bytes().eq(keyword.bytes().map(|it| it.to_ascii_lowercase()));
    let found = start == keyword || is_lower;
    if found {
        *pattern = rest;
    }
    found
}

/// The ending that makes an ordinal of these digits.
fn ordinal_suffix(digits: &str, is_upper: bool) -> &'static str {
    let (upper, lower) = match digits.as_bytes() {
        [.., b'1', _] => ("TH", "th"),
        [.., b'1'] => ("ST", "st"),
        [.., b'2'] => ("ND", "nd"),
        [.., b'3'] => ("RD", "rd"),
        _ => ("TH", "th"),
    };
    if is_upper { upper } else { lower }
}

#[cfg(test)]
mod tests;
