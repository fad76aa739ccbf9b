//! The types that casts name.

use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, TimezoneInfo,
};

use super::{Declared, Modifier};
use crate::spelling::{defined, identifiers};

fn element(written: &DataType) -> &DataType {
    match written {
        DataType::Array(
            ArrayElemTypeDef::SquareBracket(inner, _) | ArrayElemTypeDef::AngleBracket(inner),
        ) => element(inner),
        other => other,
    }
}

/// The name in `pg_type` of a type, or of an array's elements.
pub(in crate::bind) fn type_name(written: &DataType) -> String {
    use DataType::*;
    let has_zone = |it: &TimezoneInfo| matches!(it, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
    let name = match element(written) {
        Boolean | Bool => "bool",
        SmallInt(_) | Int2(_) => "int2",
        Int(_) | Integer(_) | Int4(_) => "int4",
        BigInt(_) | Int8(_) => "int8",
        Float(ExactNumberInfo::Precision(..25)) | Real | Float4 => "float4",
        Float(_) | Double(_) | DoublePrecision | Float8 => "float8",
        Numeric(_) | Decimal(_) | Dec(_) => "numeric",
        Varchar(_) | CharacterVarying(_) | CharVarying(_) => "varchar",
        Char(_) | Character(_) => "bpchar",
        Time(_, zone) if has_zone(zone) => "timetz",
        Time(..) => "time",
        Timestamp(_, zone) if has_zone(zone) => "timestamptz",
        Timestamp(..) => "timestamp",
        Interval { .. } => "interval",
        Custom(name, _) => return identifiers(name).last().map(defined).unwrap_or_default(),
        other => return other.to_string().to_lowercase(),
    };
    name.to_owned()
}

pub(super) fn declared(written: &DataType) -> Declared {
    use DataType::*;
    let length = |it: &u64| u32::try_from(*it).ok().map(Modifier::Length);
    let modifier = match element(written) {
        Varchar(Some(it))
        | CharacterVarying(Some(it))
        | CharVarying(Some(it))
        | Char(Some(it))
        | Character(Some(it)) => match it {
            CharacterLength::IntegerLength { length: it, .. } => length(it),
            CharacterLength::Max => None,
        },
        Char(None) | Character(None) => length(&1),
        Time(Some(digits), _) | Timestamp(Some(digits), _) => length(digits.min(&6)),
        Numeric(size) | Decimal(size) | Dec(size) if *size != ExactNumberInfo::None => {
            Some(Modifier::Digits)
        }
        _ => None,
    };
    Declared { name: type_name(written), modifier, places: None }
}
