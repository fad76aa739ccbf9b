//! Constants.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano, TimeUnit};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_functions::text_type::{TextType, erased_value};
use tributary_functions::time::intervals;
use tributary_ir::sql::{plain_text, quoted};
use tributary_ir::{Exact, Refusal};

use super::type_name;

pub(super) fn literal(value: &ScalarValue) -> Exact {
    let name = match value.data_type() {
        // `plain_text` refuses one that is finer than a microsecond.
        DataType::Timestamp(_, zone) => {
            type_name(&DataType::Timestamp(TimeUnit::Microsecond, zone))?
        }
        // This is a row number, which is signed in PostgreSQL.
        DataType::UInt64 if value.cast_to(&DataType::Int64).is_ok() => "int8",
        DataType::List(element) => return array(value, type_name(element.data_type())?),
        // The function that takes it casts it to its type.
        of if TextType::of(&of).is_some() => {
            return literal(&erased_value(value).map_err(Refusal::inexact)?);
        }
        other => type_name(&other)?,
    };
    Ok(match value {
        _ if value.is_null() => format!("NULL::{name}"),
        ScalarValue::Int32(Some(number @ 0..)) => number.to_string(),
        _ => format!("{}::{name}", quoted(&text(value)?, '\'')),
    })
}

/// A list as an array of the type `name`.
pub(super) fn array(list: &ScalarValue, name: &str) -> Exact {
    let Some(elements) = elements(list) else { return Ok(format!("NULL::{name}[]")) };
    let texts = texts(&elements)?;
    Ok(format!("{}::{name}[]", array_of(texts.iter().map(Option::as_deref))))
}

/// `None` for NULL.
pub(super) fn elements(list: &ScalarValue) -> Option<ArrayRef> {
    let list = list.to_array().ok()?;
    list.as_list_opt::<i32>().filter(|it| it.is_valid(0)).map(|it| it.value(0))
}

pub(super) fn texts(values: &ArrayRef) -> Exact<Vec<Option<String>>> {
    let text = |row| text(&ScalarValue::try_from_array(values, row).map_err(Refusal::inexact)?);
    (0..values.len()).map(|row| values.is_valid(row).then(|| text(row)).transpose()).collect()
}

/// The quoted literal of an array, without its type.
pub(super) fn array_of<'a>(elements: impl Iterator<Item = Option<&'a str>>) -> String {
    let element = |it: Option<&str>| match it {
        Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
        None => "NULL".to_owned(),
    };
    quoted(&format!("{{{}}}", elements.map(element).join(",")), '\'')
}

fn text(value: &ScalarValue) -> Exact {
    match value {
        ScalarValue::LargeBinary(Some(bytes)) => Ok(format!("\\x{:02x}", bytes.iter().format(""))),
        _ if matches!(value.data_type(), DataType::Interval(_) | DataType::Duration(_)) => {
            let spans = value.to_array().and_then(|it| intervals(&it)).map_err(Refusal::inexact)?;
            let span = spans.first().copied().flatten().and_then(interval);
            span.ok_or_else(|| Refusal::inexact("this interval"))
        }
        _ => plain_text(value),
    }
}

/// `None` if it is finer than a microsecond.
pub(super) fn interval(span: IntervalMonthDayNano) -> Option<String> {
    let (sign, micros) =
        (if span.nanoseconds < 0 { '-' } else { '+' }, span.nanoseconds.unsigned_abs() / 1000);
    let (seconds, fraction) = (micros / 1_000_000, micros % 1_000_000);
    let (hours, minutes, seconds) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    let time = format!("{sign}{hours}:{minutes:02}:{seconds:02}.{fraction:06}");
    (span.nanoseconds % 1000 == 0)
        .then(|| format!("{:+} mons {:+} days {time}", span.months, span.days))
}
