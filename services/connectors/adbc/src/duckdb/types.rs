//! DuckDB's types, and ours.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};
use tributary_catalog::{Column, NamedType, Semantics};
use tributary_connector_common::arrow_types::{UTC, plain};
use tributary_ir::{Exact, Refusal};

use crate::discover;

/// The driver sends these in its own encoding, or with a part left out.
const READ_AS_TEXT: [&str; 6] = ["BIT", "BIGNUM", "VARINT", "TIME WITH TIME ZONE", "UUID", "JSON"];

fn is_read_as_text(declared: &str) -> bool {
    let is_one = |kind| declared.starts_with(kind) && declared.ends_with(')');
    READ_AS_TEXT.contains(&declared) || is_one("ENUM(") || is_one("UNION(")
}

pub(super) fn column(field: &Field, declared: &str) -> Column {
    let data_type =
        if is_read_as_text(declared) { DataType::Utf8 } else { plain(field.data_type()) };
    let semantics = match data_type {
        // The catalog does not show a column's collation.
        DataType::Utf8 if declared == "VARCHAR" || is_read_as_text(declared) => {
            Semantics::LooselyEqual
        }
        DataType::Utf8 => Semantics::Opaque,
        _ if name(&data_type).is_ok() => Semantics::Exact,
        _ => Semantics::Opaque,
    };
    let named_type = match declared {
        "UUID" | "JSON" => Some(NamedType::new(&declared.to_lowercase())),
        // The catalog does not show an enum's name either, so equal labels make one type.
        _ => labels(declared).map(|labels| {
            let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&labels);
            NamedType { name: format!("enum_{hash:x}"), labels: Some(labels) }
        }),
    };
    Column { named_type, ..discover::column(field.name(), data_type, declared, semantics) }
}

/// The labels of a type such as `ENUM('a', 'o''k')`.
fn labels(declared: &str) -> Option<Vec<String>> {
    let mut characters = declared.strip_prefix("ENUM(")?.strip_suffix(')')?.chars().peekable();
    let mut labels = Vec::new();
    while characters.any(|it| it == '\'') {
        let mut label = String::new();
        loop {
            match characters.next()? {
                '\'' if characters.next_if_eq(&'\'').is_none() => break,
                other => label.push(other),
            }
        }
        labels.push(label);
    }
    Some(labels)
}

/// The expression that has a stored column's values in the type that [`name`] gives.
pub(super) fn read(sql: String, stored: &Column) -> String {
    match stored.native_type.as_str() {
        "HUGEINT" | "UHUGEINT" => format!("CAST({sql} AS DECIMAL(38,0))"),
        declared if is_read_as_text(declared) => format!("CAST({sql} AS VARCHAR)"),
        _ => sql,
    }
}

pub(super) fn name(data_type: &DataType) -> Exact {
    use DataType::*;
    let name = match data_type {
        Boolean => "BOOLEAN",
        Int8 => "TINYINT",
        Int16 => "SMALLINT",
        Int32 => "INTEGER",
        Int64 => "BIGINT",
        UInt8 => "UTINYINT",
        UInt16 => "USMALLINT",
        UInt32 => "UINTEGER",
        UInt64 => "UBIGINT",
        Float32 => "FLOAT",
        Float64 => "DOUBLE",
        Decimal128(digits, scale @ 0..) => return Ok(format!("DECIMAL({digits},{scale})")),
        Utf8 | Utf8View | LargeUtf8 => "VARCHAR",
        Date32 => "DATE",
        Time64(TimeUnit::Microsecond) => "TIME",
        Timestamp(TimeUnit::Microsecond, None) => "TIMESTAMP",
        Timestamp(TimeUnit::Microsecond, Some(zone)) if zone.as_ref() == UTC => "TIMESTAMPTZ",
        other => return Err(Refusal::inexact(format_args!("the type {other}"))),
    };
    Ok(name.to_owned())
}

pub(super) fn cast(sql: &str, to: &DataType) -> Exact {
    Ok(format!("CAST({sql} AS {})", name(to)?))
}
