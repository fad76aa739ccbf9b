//! Rows in which some columns are binary. A uuid then takes 16 bytes in place of 36, and a timestamp
//! 8 in place of up to 29, and neither side has to print or parse them.
//!
//! `COPY` has one format for all its columns, and its binary one names no types. So such rows come
//! as those of a plain statement, whose description shows if a column's type has changed.

use datafusion::arrow::datatypes::{
    DataType, Date32Type, Float64Type, Int16Type, Int32Type, Int64Type, TimeUnit,
    TimestampMicrosecondType,
};
use tributary_connector_api::{Fault, Read};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::{self, Decoder, Value};

use crate::dialect::UUID_OUTPUT;
use crate::values;
use crate::wire::not_postgres;

/// A plain statement puts a length before each value, where `COPY` has a tab.
const EXTRA_BYTES_PER_VALUE: usize = 3;
/// About what a uuid or a timestamp saves.
const SAVED_BYTES: usize = 18;
const DAYS_TO_2000: i64 = 10_957;

/// How one column arrives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Text,
    Uuid,
    Integer,
    Double,
    Date,
    Timestamp,
}

/// The format to ask for, for each column. Empty if `COPY` would send fewer bytes.
pub(crate) fn formats(read: &Read) -> Vec<i16> {
    let (text, fields) = (read.request.text(), read.schema.fields());
    let is_output = |(at, _): &(usize, &str)| {
        !text[..*at].ends_with('\'') && text[at + UUID_OUTPUT.len()..].starts_with([',', ' '])
    };
    let uuids = text.match_indices(UUID_OUTPUT).filter(is_output).count();
    let times = fields.iter().filter(|it| form(it.data_type()) == Form::Timestamp).count();
    if (uuids + times) * SAVED_BYTES <= fields.len() * EXTRA_BYTES_PER_VALUE {
        return Vec::new();
    }
    // The binary form of a text is the text.
    let is_binary = |of: &DataType| *of == DataType::Utf8 || form(of) != Form::Text;
    fields.iter().map(|it| i16::from(is_binary(it.data_type()))).collect()
}

fn form(data_type: &DataType) -> Form {
    match data_type {
        DataType::Int16 | DataType::Int32 | DataType::Int64 => Form::Integer,
        DataType::Float64 => Form::Double,
        DataType::Date32 => Form::Date,
        DataType::Timestamp(TimeUnit::Microsecond, _) => Form::Timestamp,
        _ => Form::Text,
    }
}

/// Reads a RowDescription, and checks that each binary column has a type that we can decode.
pub(crate) fn forms(description: &[u8], types: &[DataType]) -> Result<Vec<Form>, ConnectorError> {
    let mut rest = description.get(2..).ok_or_else(not_postgres)?;
    let mut next_oid = || {
        // After its name, a column has 18 bytes. Its type follows its table and its number there.
        let (field, after) = rest.get(memchr::memchr(0, rest)? + 1..)?.split_at_checked(18)?;
        rest = after;
        Some(u32::from_be_bytes(field[6..10].try_into().ok()?))
    };
    let checked = |of: &DataType| match (form(of), next_oid().ok_or_else(not_postgres)?) {
        (Form::Text, 2950) if *of == DataType::Utf8 => Ok(Form::Uuid),
        (Form::Text, oid) if *of != DataType::Utf8 || oid == 25 => Ok(Form::Text),
        (Form::Integer, 20 | 21 | 23)
        | (Form::Double, 701)
        | (Form::Date, 1082)
        | (Form::Timestamp, 1114 | 1184) => Ok(form(of)),
        (_, oid) => Err(ConnectorError::new(
            Fault::Value,
            format!(
                "a column of {of} has had the type with oid {oid} since its source was last \
                 discovered; try again after the next refresh"
            ),
        )),
    };
    types.iter().map(checked).collect()
}

impl Form {
    /// A time that we cannot hold becomes text, which its decoder refuses and the error shows.
    #[inline]
    pub(crate) fn value<'a>(self, bytes: &'a [u8], uuid: &'a mut [u8; 36]) -> Option<Value<'a>> {
        Some(match self {
            Self::Text => Value::Text(bytes),
            Self::Uuid => {
                print_uuid(bytes.try_into().ok()?, uuid);
                Value::Text(uuid)
            }
            Self::Integer => Value::Integer(integer(bytes)?),
            Self::Double => Value::Real(f64::from_be_bytes(bytes.try_into().ok()?)),
            Self::Date => match i32::from_be_bytes(bytes.try_into().ok()?) {
                i32::MAX => Value::Text(b"infinity"),
                i32::MIN => Value::Text(b"-infinity"),
                days => Value::Integer(i64::from(days) + DAYS_TO_2000),
            },
            Self::Timestamp => match integer(bytes)? {
                i64::MAX => Value::Text(b"infinity"),
                i64::MIN => Value::Text(b"-infinity"),
                micros => micros
                    .checked_add(DAYS_TO_2000 * 86_400_000_000)
                    .map_or(Value::Text(b"a time after the year 294247"), Value::Integer),
            },
        })
    }
}

#[inline]
fn integer(bytes: &[u8]) -> Option<i64> {
    Some(match *bytes {
        [a, b] => i16::from_be_bytes([a, b]).into(),
        [a, b, c, d] => i32::from_be_bytes([a, b, c, d]).into(),
        _ => i64::from_be_bytes(bytes.try_into().ok()?),
    })
}

#[inline]
fn print_uuid(bytes: &[u8; 16], text: &mut [u8; 36]) {
    const STARTS: [usize; 16] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    *text = [b'-'; 36];
    for (byte, at) in bytes.iter().zip(STARTS) {
        text[at] = DIGITS[usize::from(byte >> 4)];
        text[at + 1] = DIGITS[usize::from(byte & 15)];
    }
}

pub(crate) fn decoder(of: &DataType) -> Option<Box<dyn Decoder>> {
    fn whole<T: TryFrom<i64>>(value: Value) -> Option<T> {
        let Value::Integer(number) = value else { return None };
        number.try_into().ok()
    }
    Some(match (of, form(of)) {
        (DataType::Int16, _) => decode::primitive::<Int16Type>(of, whole),
        (DataType::Int32, _) => decode::primitive::<Int32Type>(of, whole),
        (DataType::Int64, _) => decode::primitive::<Int64Type>(of, whole),
        (_, Form::Date) => decode::primitive::<Date32Type>(of, whole),
        (_, Form::Timestamp) => decode::primitive::<TimestampMicrosecondType>(of, whole),
        // A NaN with a sign would sort below every number.
        (_, Form::Double) => decode::primitive::<Float64Type>(of, |value| match value {
            Value::Real(number) => Some(if number.is_nan() { f64::NAN } else { number }),
            _ => None,
        }),
        _ => return values::decoder(of),
    })
}
