//! The Rust values that a catalog's columns and functions give.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::scalar::ScalarValue;

/// The Arrow type that holds one of the catalog's types, by its name in `pg_type`.
pub(super) fn held_as(type_name: &str) -> DataType {
    match type_name {
        "bool" => DataType::Boolean,
        "bytea" => DataType::Binary,
        "float4" => DataType::Float32,
        "int2" => DataType::Int16,
        "int4" => DataType::Int32,
        "int8" => DataType::Int64,
        "timestamptz" => DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
        "oid" | "xid" => DataType::UInt32,
        "int2vector" => held_as("_int2"),
        "oidvector" => held_as("_oid"),
        alias if alias.starts_with("reg") => DataType::UInt32,
        _ if let Some(element) = type_name.strip_prefix('_') => {
            DataType::new_list(held_as(element), true)
        }
        _ => DataType::Utf8,
    }
}

pub(super) trait Cell: Sized {
    fn scalar(value: Option<Self>) -> ScalarValue;
}

macro_rules! cells {
    ($($rust:ty => $variant:ident),*) => {$(
        impl Cell for $rust {
            fn scalar(value: Option<Self>) -> ScalarValue {
                ScalarValue::$variant(value.map(Into::into))
            }
        }
    )*};
}

cells! {
    bool => Boolean, f32 => Float32, i16 => Int16, i32 => Int32, i64 => Int64, u32 => UInt32,
    char => Utf8, &str => Utf8, String => Utf8
}

impl<T: Cell> Cell for Option<T> {
    fn scalar(value: Option<Self>) -> ScalarValue {
        T::scalar(value.flatten())
    }
}

impl<T: Cell> Cell for Vec<T> {
    fn scalar(value: Option<Self>) -> ScalarValue {
        let element = T::scalar(None).data_type();
        let Some(values) = value else { return ScalarValue::new_null_list(element, true, 1) };
        let values: Vec<_> = values.into_iter().map(|it| T::scalar(Some(it))).collect();
        ScalarValue::List(ScalarValue::new_list_nullable(&values, &element))
    }
}
