//! Arrow types in SQL's words, for `information_schema` and for JDBC and ODBC.

use arrow_flight::sql::XdbcDataType;
use datafusion::arrow::datatypes::DataType;

pub(crate) struct SqlType {
    pub name: &'static str,
    pub code: XdbcDataType,
    /// Decimal digits, for a number.
    pub precision: Option<i32>,
    pub scale: Option<i32>,
}

pub(crate) fn sql_type(data_type: &DataType) -> SqlType {
    use DataType::*;
    use XdbcDataType::*;
    let other = |name, code| SqlType { name, code, precision: None, scale: None };
    let number = |name, code, digits, scale| SqlType { name, code, precision: Some(digits), scale };
    match data_type {
        Boolean => other("BOOLEAN", XdbcBit),
        Int8 => number("TINYINT", XdbcTinyint, 3, Some(0)),
        Int16 | UInt8 => number("SMALLINT", XdbcSmallint, 5, Some(0)),
        Int32 | UInt16 => number("INTEGER", XdbcInteger, 10, Some(0)),
        Int64 | UInt32 => number("BIGINT", XdbcBigint, 19, Some(0)),
        UInt64 => number("BIGINT UNSIGNED", XdbcBigint, 20, Some(0)),
        Float16 | Float32 => number("REAL", XdbcReal, 7, None),
        Float64 => number("DOUBLE PRECISION", XdbcDouble, 15, None),
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale) => {
            number("DECIMAL", XdbcDecimal, (*digits).into(), Some((*scale).into()))
        }
        Utf8 | LargeUtf8 | Utf8View => other("VARCHAR", XdbcVarchar),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => other("BYTEA", XdbcVarbinary),
        Date32 | Date64 => other("DATE", XdbcDate),
        Time32(_) | Time64(_) => other("TIME", XdbcTime),
        Timestamp(_, None) => other("TIMESTAMP", XdbcTimestamp),
        Timestamp(_, Some(_)) => other("TIMESTAMP WITH TIME ZONE", XdbcTimestamp),
        Interval(_) | Duration(_) => other("INTERVAL", XdbcInterval),
        List(_) | LargeList(_) | ListView(_) | LargeListView(_) | FixedSizeList(..) => {
            other("ARRAY", XdbcUnknownType)
        }
        Struct(_) => other("STRUCT", XdbcUnknownType),
        Map(..) => other("MAP", XdbcUnknownType),
        Union(..) => other("UNION", XdbcUnknownType),
        Null => other("NULL", XdbcUnknownType),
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
