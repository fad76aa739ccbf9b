//! Hive's types as Arrow's, and the decoding of their values.

use datafusion::arrow::array::ArrowPrimitiveType;
use datafusion::arrow::datatypes::{
    DataType, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type,
};
use tributary_catalog::Semantics;
use tributary_connector_common::decode::{self, Decoder, Value};
use tributary_crds::{ColumnType, HiveDialect};

/// Takes a type as `DESCRIBE` prints it.
pub(crate) fn arrow_type(native: &str, dialect: HiveDialect) -> (DataType, Semantics) {
    let native = native.to_lowercase();
    let name = native.split(['(', ' ']).next().unwrap_or_default();
    let exact = match (name, ColumnType::parse(&native)) {
        ("boolean", _) => DataType::Boolean,
        ("tinyint", _) => DataType::Int8,
        ("smallint", _) => DataType::Int16,
        ("int", _) => DataType::Int32,
        ("bigint", _) => DataType::Int64,
        ("float", _) => DataType::Float32,
        ("double", _) => DataType::Float64,
        ("decimal", Some(ColumnType::Numeric { precision, scale })) => {
            decode::decimal_type(precision, scale)
        }
        ("date", _) => DataType::Date32,
        ("timestamp", _) => decode::timestamp_type(dialect == HiveDialect::Spark),
        ("timestamp_ntz", _) => decode::timestamp_type(false),
        ("string" | "varchar", _) if native.contains("collate") => {
            return (DataType::Utf8, Semantics::LocaleOrdered);
        }
        ("string" | "varchar", _) => DataType::Utf8,
        ("char", _) => return (DataType::Utf8, Semantics::Padded),
        ("binary", _) => return (DataType::Binary, Semantics::Opaque),
        // The text of arrays, maps, structs and intervals.
        _ => return (DataType::Utf8, Semantics::Opaque),
    };
    (exact, Semantics::Exact)
}

pub(crate) fn decoder(data_type: &DataType) -> Option<Box<dyn Decoder>> {
    fn integer<T: ArrowPrimitiveType<Native: TryFrom<i64>>>(of: &DataType) -> Box<dyn Decoder> {
        decode::primitive::<T>(of, |value| match value {
            Value::Integer(number) => number.try_into().ok(),
            _ => None,
        })
    }
    let real = |value: Value| if let Value::Real(number) = value { Some(number) } else { None };
    Some(match data_type {
        DataType::Boolean => decode::boolean(|value| match value {
            Value::Integer(number @ (0 | 1)) => Some(number == 1),
            _ => None,
        }),
        DataType::Int8 => integer::<Int8Type>(data_type),
        DataType::Int16 => integer::<Int16Type>(data_type),
        DataType::Int32 => integer::<Int32Type>(data_type),
        DataType::Int64 => integer::<Int64Type>(data_type),
        // A float travels as a double.
        DataType::Float32 => {
            decode::primitive::<Float32Type>(data_type, move |it| Some(real(it)? as f32))
        }
        DataType::Float64 => decode::primitive::<Float64Type>(data_type, real),
        DataType::Binary => {
            decode::bytes(|value, to| value.text().map(|it| to.extend_from_slice(it)))
        }
        _ => return decode::from_text(data_type),
    })
}
