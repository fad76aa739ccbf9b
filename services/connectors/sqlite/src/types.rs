//! What each declared type becomes.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use rusqlite::types::Value;
use tributary_connector_common::decode::{decimal_type, timestamp_type};
use tributary_crds::ColumnType;
use tributary_functions::decimal::UNSCALED;

/// SQLite keeps a decimal in a double, which tells numbers apart up to this many digits.
const EXACT_DIGITS: u8 = 15;

/// The type that a declaration names, and whether SQLite compares such values as we do.
pub fn declared(declaration: &str) -> Option<(DataType, bool)> {
    if let Some(ColumnType::Numeric { precision, scale }) = ColumnType::parse(declaration) {
        return Some((decimal_type(precision, scale), precision <= EXACT_DIGITS));
    }
    let declaration = declaration.to_ascii_uppercase();
    let has = |parts: &[&str]| parts.iter().any(|part| declaration.contains(part));
    let first_word = declaration.split([' ', '(']).next().unwrap_or_default();
    Some(match first_word {
        "BOOL" | "BOOLEAN" => (DataType::Boolean, true),
        "DATE" => (DataType::Date32, true),
        "TIME" => (DataType::Time64(TimeUnit::Microsecond), false),
        "DATETIME" | "TIMESTAMP" | "TIMESTAMPTZ" => {
            (timestamp_type(has(&["TZ", "WITH TIME ZONE"])), false)
        }
        "DECIMAL" | "NUMERIC" => (UNSCALED, false),
        // These have a numeric affinity, so SQLite would turn a literal such as '1' into a number.
        "JSON" | "UUID" | "STRING" | "INTERVAL" | "POINT" => (DataType::Utf8, false),
        // The rest follows SQLite's rules of affinity, in their order.
        _ if has(&["INT"]) => (DataType::Int64, true),
        _ if has(&["CHAR", "CLOB", "TEXT"]) => (DataType::Utf8, true),
        _ if has(&["BLOB"]) => (DataType::Binary, true),
        _ if has(&["REAL", "FLOA", "DOUB"]) => (DataType::Float64, true),
        _ => return None,
    })
}

/// The type of a column that declares none we know, such as a view's `count(*)`.
pub(crate) fn inferred(sample: &[Value]) -> DataType {
    let kinds = sample.iter().filter_map(|value| match value {
        Value::Null => None,
        Value::Integer(_) => Some(DataType::Int64),
        Value::Real(_) => Some(DataType::Float64),
        Value::Text(_) => Some(DataType::Utf8),
        Value::Blob(_) => Some(DataType::Binary),
    });
    let common = kinds.reduce(|a, b| match (a, b) {
        (a, b) if a == b => a,
        (a, b) if a.is_numeric() && b.is_numeric() => DataType::Float64,
        _ => DataType::Utf8,
    });
    common.unwrap_or(DataType::Utf8)
}
