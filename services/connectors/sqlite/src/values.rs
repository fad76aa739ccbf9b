//! Converts SQLite's storage classes to a column's declared type.
//!
//! Any column may hold anything. Where a comparison can be pushed, a value is accepted only in the
//! form that SQLite compares as we do: `'t'` is not a boolean, nor `'2031-5-6'` a date.

use std::io::Write;

use chrono::Utc;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::*;
use rusqlite::types::ValueRef;
use tributary_connector_common::decode::{self, Decoder, Value, text};

/// Integers below this size are exact in a double.
const EXACT_IN_REAL: f64 = (1u64 << 53) as f64;

pub(crate) fn value(value: ValueRef<'_>) -> Option<Value<'_>> {
    Some(match value {
        ValueRef::Null => return None,
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Real(number) => Value::Real(number),
        ValueRef::Text(text) => Value::Text(text),
        ValueRef::Blob(blob) => Value::Blob(blob),
    })
}

pub fn decoder(data_type: &DataType) -> Option<Box<dyn Decoder>> {
    use decode::primitive;

    Some(match *data_type {
        DataType::Boolean => decode::boolean(|value| match value {
            Value::Integer(flag @ (0 | 1)) => Some(flag == 1),
            _ => None,
        }),
        DataType::Int8 => primitive::<Int8Type>(data_type, integer),
        DataType::Int16 => primitive::<Int16Type>(data_type, integer),
        DataType::Int32 => primitive::<Int32Type>(data_type, integer),
        DataType::Int64 => primitive::<Int64Type>(data_type, integer),
        DataType::UInt64 => primitive::<UInt64Type>(data_type, integer),
        DataType::Float64 => primitive::<Float64Type>(data_type, real),
        DataType::Decimal128(precision, scale) => {
            primitive::<Decimal128Type>(data_type, move |value| {
                decimal::<Decimal128Type>(value, precision, scale)
            })
        }
        DataType::Decimal256(precision, scale) => {
            primitive::<Decimal256Type>(data_type, move |value| {
                decimal::<Decimal256Type>(value, precision, scale)
            })
        }
        DataType::Date32 => primitive::<Date32Type>(data_type, |value| {
            text::date(value.text().filter(|text| text.len() == "2031-05-06".len())?)
        }),
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            primitive::<TimestampMicrosecondType>(data_type, timestamp)
        }
        DataType::Utf8 => decode::strings(|value, to| match value {
            Value::Text(text) => to.write_all(text).ok(),
            Value::Integer(number) => write!(to, "{number}").ok(),
            Value::Real(number) => write!(to, "{number:?}").ok(),
            Value::Blob(_) => None,
        }),
        DataType::Binary => decode::bytes(|value, to| match value {
            Value::Blob(blob) => to.write_all(blob).ok(),
            _ => None,
        }),
        DataType::Null | DataType::Time64(_) => return decode::from_text(data_type),
        _ => return None,
    })
}

fn integer<T: TryFrom<i64>>(value: Value) -> Option<T> {
    let number = match value {
        Value::Integer(number) => number,
        Value::Real(number) if number.fract() == 0.0 && number.abs() < EXACT_IN_REAL => {
            number as i64
        }
        _ => return None,
    };
    number.try_into().ok()
}

fn real(value: Value) -> Option<f64> {
    match value {
        Value::Real(number) => Some(number),
        Value::Integer(number) => {
            Some(number as f64).filter(|&real| real as i128 == i128::from(number))
        }
        _ => None,
    }
}

fn decimal<T: DecimalType>(value: Value, precision: u8, scale: i8) -> Option<T::Native>
where
    T::Native: From<i64>,
{
    let places = u32::try_from(scale).ok()?;
    let units = match value {
        Value::Text(text) => return text::decimal::<T>(text, precision, scale),
        Value::Blob(_) => return None,
        Value::Integer(number) => {
            T::Native::from(10).pow_checked(places).ok()?.mul_checked(number.into()).ok()?
        }
        Value::Real(number) => match nearest_units(number, scale) {
            Some(units) => units.into(),
            None => return text::decimal::<T>(number.to_string().as_bytes(), precision, scale),
        },
    };
    T::is_valid_decimal_precision(units, precision).then_some(units)
}

/// `number` as an unscaled decimal at `scale`, ignoring the error of binary arithmetic.
fn nearest_units(number: f64, scale: i8) -> Option<i64> {
    let scaled = number * 10f64.powi(scale.into());
    let units = scaled.round();
    let noise = (units.abs() * 2.0 * f64::EPSILON).max(1e-6);
    (units.abs() < 1e15 && (scaled - units).abs() <= noise).then_some(units as i64)
}

/// Takes ISO 8601 text, and numbers as SQLite's `auto` modifier does.
fn timestamp(value: Value) -> Option<i64> {
    const JULIAN_DAYS: std::ops::Range<f64> = 0.0..5_373_484.5;
    const JULIAN_1970: f64 = 2_440_587.5;
    const UNIX_SECONDS: std::ops::Range<f64> = -210_866_760_000.0..253_402_300_800.0;

    if let Value::Text(text) = value {
        return text::timestamp(text).or_else(|| {
            let instant = string_to_datetime(&Utc, str::from_utf8(text).ok()?).ok()?;
            (instant.timestamp_subsec_nanos() % 1000 == 0).then(|| instant.timestamp_micros())
        });
    }
    match real(value)? {
        days if JULIAN_DAYS.contains(&days) => {
            Some(((days - JULIAN_1970) * 86_400_000.0).round() as i64 * 1000)
        }
        seconds if UNIX_SECONDS.contains(&seconds) => {
            Some(seconds as i64 * 1_000_000 + (seconds.fract() * 1e6).round() as i64)
        }
        _ => None,
    }
}
