//! SQL's names for types, and the Arrow types that hold them.

use datafusion::arrow::datatypes::{
    DECIMAL_DEFAULT_SCALE, DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType,
    IntervalUnit, TimeUnit,
};
use datafusion::sql::sqlparser::ast::{self, ArrayElemTypeDef, ExactNumberInfo, TimezoneInfo};
use tributary_catalog::NamedType;
use tributary_functions::element_type;
use tributary_functions::text_type::TextType;

use super::Binder;
use crate::spelling::{defined, identifiers};
use crate::{Error, Result, SqlState};

pub(super) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
/// Times count microseconds, as they do in every source. Nanoseconds end in the year 2262.
pub(super) const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
const UTC: &str = "+00:00";

impl Binder<'_, '_> {
    pub(super) fn data_type(&self, written: &ast::DataType) -> Result<DataType> {
        use ast::DataType as Sql;
        let name = match written {
            Sql::Array(ArrayElemTypeDef::SquareBracket(element, None)) => {
                return Ok(DataType::new_list(self.data_type(element)?, true));
            }
            Sql::Custom(name, modifiers) if modifiers.is_empty() => {
                identifiers(name).last().map(defined)
            }
            Sql::JSON | Sql::JSONB | Sql::Uuid => Some(written.to_string().to_lowercase()),
            _ => None,
        };
        let named = |name: String| {
            TextType::named(&name).or_else(|| text_type_of(&self.names.enum_type(&name)?))
        };
        name.and_then(named).map_or_else(|| data_type(written), Ok)
    }
}

/// `None` for a type that we treat as plain text.
pub(crate) fn text_type_of(stored: &NamedType) -> Option<DataType> {
    match &stored.labels {
        Some(labels) => Some(TextType::new_enum(&stored.name, labels)),
        None => TextType::named(&stored.name),
    }
}

fn data_type(written: &ast::DataType) -> Result<DataType> {
    use ast::DataType as Sql;
    let has_zone = |it: &TimezoneInfo| matches!(it, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
    let unsupported = || Error::unsupported(format_args!("the type {written}"));
    Ok(match written {
        Sql::Boolean | Sql::Bool => DataType::Boolean,
        Sql::TinyInt(_) => DataType::Int8,
        Sql::SmallInt(_) | Sql::Int2(_) => DataType::Int16,
        Sql::Int(_) | Sql::Integer(_) | Sql::Int4(_) => DataType::Int32,
        Sql::BigInt(_) | Sql::Int8(_) => DataType::Int64,
        Sql::TinyIntUnsigned(_) => DataType::UInt8,
        Sql::SmallIntUnsigned(_) | Sql::Int2Unsigned(_) => DataType::UInt16,
        Sql::IntUnsigned(_) | Sql::IntegerUnsigned(_) | Sql::Int4Unsigned(_) => DataType::UInt32,
        Sql::BigIntUnsigned(_) | Sql::Int8Unsigned(_) => DataType::UInt64,
        Sql::Float(ExactNumberInfo::Precision(..25)) | Sql::Real | Sql::Float4 => DataType::Float32,
        Sql::Float(ExactNumberInfo::PrecisionAndScale(..)) => DataType::Float32,
        Sql::Float(_) | Sql::Double(ExactNumberInfo::None) | Sql::DoublePrecision | Sql::Float8 => {
            DataType::Float64
        }
        Sql::Numeric(size) | Sql::Decimal(size) | Sql::Dec(size) => decimal(size)?,
        Sql::Varchar(_)
        | Sql::CharacterVarying(_)
        | Sql::Char(_)
        | Sql::Character(_)
        | Sql::Text
        | Sql::String(_) => DataType::Utf8,
        Sql::Bytea => DataType::Binary,
        Sql::Date => DataType::Date32,
        Sql::Time(None | Some(6), zone) if !has_zone(zone) => {
            DataType::Time64(TimeUnit::Microsecond)
        }
        Sql::Timestamp(digits, zone) => {
            let unit = match digits {
                Some(0) => TimeUnit::Second,
                Some(3) => TimeUnit::Millisecond,
                None | Some(6) => TimeUnit::Microsecond,
                Some(9) => TimeUnit::Nanosecond,
                Some(_) => return Err(unsupported()),
            };
            DataType::Timestamp(unit, has_zone(zone).then(|| UTC.into()))
        }
        Sql::Interval { fields: None, precision: None } => INTERVAL,
        Sql::Array(ArrayElemTypeDef::SquareBracket(element, Some(length))) => {
            let length = i32::try_from(*length).map_err(|_| unsupported())?;
            DataType::new_fixed_size_list(data_type(element)?, length, true)
        }
        Sql::Array(
            ArrayElemTypeDef::SquareBracket(element, None)
            | ArrayElemTypeDef::AngleBracket(element),
        ) => DataType::new_list(data_type(element)?, true),
        _ => return Err(unsupported()),
    })
}

fn decimal(size: &ExactNumberInfo) -> Result<DataType> {
    let (precision, scale) = match *size {
        ExactNumberInfo::None => (DECIMAL128_MAX_PRECISION.into(), DECIMAL_DEFAULT_SCALE.into()),
        ExactNumberInfo::Precision(precision) => (precision, 0),
        ExactNumberInfo::PrecisionAndScale(precision, scale) => (precision, scale),
    };
    match (u8::try_from(precision), i8::try_from(scale)) {
        (Ok(precision @ 1..=DECIMAL256_MAX_PRECISION), Ok(scale))
            if scale.unsigned_abs() <= precision =>
        {
            let is_wide = precision > DECIMAL128_MAX_PRECISION;
            Ok(if is_wide { DataType::Decimal256 } else { DataType::Decimal128 }(precision, scale))
        }
        _ => {
            let message = format!(
                "numeric has from 1 to {DECIMAL256_MAX_PRECISION} digits, and no more places than digits"
            );
            Err(Error::new(SqlState::InvalidParameterValue, message))
        }
    }
}

/// The type's name in error messages.
pub(super) fn type_name(data_type: &DataType) -> String {
    let name = match data_type {
        DataType::Null => "unknown",
        DataType::Boolean => "boolean",
        DataType::Int8 | DataType::Int16 | DataType::UInt8 => "smallint",
        DataType::Int32 | DataType::UInt16 => "integer",
        DataType::Int64 | DataType::UInt32 | DataType::UInt64 => "bigint",
        DataType::Float16 | DataType::Float32 => "real",
        DataType::Float64 => "double precision",
        DataType::Date32 | DataType::Date64 => "date",
        DataType::Time32(_) | DataType::Time64(_) => "time",
        DataType::Timestamp(_, None) => "timestamp",
        DataType::Timestamp(_, Some(_)) => "timestamptz",
        DataType::Interval(_) | DataType::Duration(_) => "interval",
        own if let Some(own) = TextType::of(own) => own.name(),
        DataType::Struct(_) => "record",
        DataType::Map(..) => "map",
        DataType::Dictionary(_, values) => return type_name(values),
        list if let Some(element) = element_type(list) => return type_name(element) + "[]",
        number if number.is_decimal() => "numeric",
        text if text.is_string() => "text",
        bytes if bytes.is_binary() => "bytea",
        other => return other.to_string(),
    };
    name.to_owned()
}

pub(super) fn is_span(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Interval(_) | DataType::Duration(_))
}

pub(super) fn is_date(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64)
}
