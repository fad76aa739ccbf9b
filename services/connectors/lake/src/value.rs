//! A value from a table's metadata, before it is given its column's type.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    /// A count of the type's units: days, microseconds, or the last digit of a decimal.
    Units(i128),
    /// The value as SQL would write it.
    Text(String),
    Bytes(Vec<u8>),
}

impl Value {
    /// `None` if it is not a value of that type.
    pub fn to_scalar(&self, data_type: &DataType) -> Option<ScalarValue> {
        let units = match (self, data_type) {
            (Self::Units(units), _) => *units,
            (Self::Bytes(bytes), DataType::Binary) => {
                return Some(ScalarValue::Binary(Some(bytes.clone())));
            }
            (Self::Bytes(_), _) => return None,
            (Self::Text(text), DataType::Utf8) => return Some(text.as_str().into()),
            (Self::Text(text), DataType::Int64) => text.parse().ok()?,
            (Self::Text(text), _) => {
                return ScalarValue::try_from_string(text.clone(), data_type).ok();
            }
        };
        let (int, long) = (i32::try_from(units).ok(), i64::try_from(units).ok());
        let value = match data_type {
            DataType::Int32 => ScalarValue::Int32(int),
            DataType::Int64 => ScalarValue::Int64(long),
            DataType::Date32 => ScalarValue::Date32(int),
            DataType::Time64(TimeUnit::Microsecond) => ScalarValue::Time64Microsecond(long),
            DataType::Timestamp(TimeUnit::Microsecond, zone) => {
                ScalarValue::TimestampMicrosecond(long, zone.clone())
            }
            DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
                ScalarValue::TimestampNanosecond(long, zone.clone())
            }
            DataType::Decimal128(precision, scale) => {
                ScalarValue::Decimal128(Some(units), *precision, *scale)
            }
            _ => return None,
        };
        (!value.is_null()).then_some(value)
    }
}
