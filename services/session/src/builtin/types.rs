//! SQL names for Arrow types, for `information_schema` and for JDBC and ODBC.

use datafusion::arrow::datatypes::DataType;

pub struct SqlType {
    pub name: &'static str,
    /// Decimal digits, for a number.
    pub precision: Option<i32>,
    pub scale: Option<i32>,
}

pub fn sql_type(data_type: &DataType) -> SqlType {
    use DataType::*;
    let other = |name| SqlType { name, precision: None, scale: None };
    let number = |name, digits, scale| SqlType { name, precision: Some(digits), scale };
    match data_type {
        Boolean => other("BOOLEAN"),
        Int8 => number("TINYINT", 3, Some(0)),
        Int16 | UInt8 => number("SMALLINT", 5, Some(0)),
        Int32 | UInt16 => number("INTEGER", 10, Some(0)),
        Int64 | UInt32 => number("BIGINT", 19, Some(0)),
        UInt64 => number("BIGINT UNSIGNED", 20, Some(0)),
        Float16 | Float32 => number("REAL", 7, None),
        Float64 => number("DOUBLE PRECISION", 15, None),
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale) => number("DECIMAL", (*digits).into(), Some((*scale).into())),
        Utf8 | LargeUtf8 | Utf8View => other("VARCHAR"),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => other("BYTEA"),
        Date32 | Date64 => other("DATE"),
        Time32(_) | Time64(_) => other("TIME"),
        Timestamp(_, None) => other("TIMESTAMP"),
        Timestamp(_, Some(_)) => other("TIMESTAMP WITH TIME ZONE"),
        Interval(_) | Duration(_) => other("INTERVAL"),
        List(_) | LargeList(_) | ListView(_) | LargeListView(_) | FixedSizeList(..) => {
            other("ARRAY")
        }
        Struct(_) => other("STRUCT"),
        Map(..) => other("MAP"),
        Union(..) => other("UNION"),
        Null => other("NULL"),
        Dictionary(_, values) => sql_type(values),
        RunEndEncoded(_, values) => sql_type(values.data_type()),
    }
}

/// The type as a `CAST` would name it.
pub(crate) fn declaration(data_type: &DataType) -> String {
    match (data_type, sql_type(data_type)) {
        (DataType::List(item), _) => format!("{}[]", declaration(item.data_type())),
        (_, SqlType { name, precision: Some(digits), scale: Some(scale), .. })
            if data_type.is_decimal() =>
        {
            format!("{name}({digits},{scale})")
        }
        (_, SqlType { name, .. }) => name.to_owned(),
    }
}

pub(crate) fn yes_or_no(fact: bool) -> &'static str {
    if fact { "YES" } else { "NO" }
}
