//! Types as SQL spells them, and the sizes that their modifiers hold.

use postgres_types::Type;
use tributary_functions::quote_identifier;

use crate::PgType;
use crate::pg_type::{FIRST_USER_OID, HEADER_BYTES};

/// Each type whose name in SQL differs from that in `pg_type`, and its other spellings.
const SPELLINGS: [(&str, &[&str]); 15] = [
    ("bit", &["bit"]),
    ("bool", &["boolean"]),
    ("bpchar", &["character", "char"]),
    ("float4", &["real"]),
    ("float8", &["double precision", "float"]),
    ("int2", &["smallint"]),
    ("int4", &["integer", "int"]),
    ("int8", &["bigint"]),
    ("numeric", &["numeric", "decimal", "dec"]),
    ("time", &["time without time zone"]),
    ("timestamp", &["timestamp without time zone"]),
    ("timestamptz", &["timestamp with time zone"]),
    ("timetz", &["time with time zone"]),
    ("varbit", &["bit varying"]),
    ("varchar", &["character varying", "char varying"]),
];

/// The name in `pg_type` for SQL's words.
pub(super) fn catalog_name(words: &str) -> &str {
    SPELLINGS.iter().find(|it| it.1.contains(&words)).map_or(words, |it| it.0)
}

impl PgType {
    /// The elements' type, if this is an array and not a vector.
    pub(super) fn item(&self) -> Option<Self> {
        self.element().filter(|_| self.base.name().starts_with('_'))
    }

    /// Without its modifier.
    pub fn sql_name(&self) -> String {
        let name = self.base.name();
        match SPELLINGS.iter().find(|it| it.0 == name && self.oid() < FIRST_USER_OID) {
            _ if let Some(item) = self.item() => item.sql_name() + "[]",
            Some((_, spellings)) => spellings[0].to_owned(),
            None if self.base == Type::INTERVAL => name.to_owned(),
            None => quote_identifier(name),
        }
    }

    /// As a column's definition would have it.
    pub(super) fn declaration(&self) -> String {
        let name = self.sql_name();
        match (self.max_length(), self.digits()) {
            _ if let Some(item) = self.item() => item.declaration() + "[]",
            (Some(length), _) => format!("{name}({length})"),
            (_, Some((precision, scale))) => format!("{name}({precision},{scale})"),
            // SQL's names for these mean a length of 1.
            _ if matches!(self.base, Type::BPCHAR | Type::BIT) => {
                quote_identifier(self.base.name())
            }
            _ if self.modifier >= 0 && name.starts_with("time") => {
                name.replacen(' ', &format!("({}) ", self.modifier), 1)
            }
            _ => name,
        }
    }

    pub fn max_length(&self) -> Option<i32> {
        match self.base {
            Type::VARCHAR | Type::BPCHAR => self.modifier.checked_sub(HEADER_BYTES),
            Type::BIT | Type::VARBIT => Some(self.modifier),
            _ => None,
        }
        .filter(|it| *it > 0)
    }

    /// The precision and scale of a `numeric` that has them.
    fn digits(&self) -> Option<(i32, i32)> {
        let packed = self.modifier.checked_sub(HEADER_BYTES).filter(|it| *it >= 0)?;
        (self.base == Type::NUMERIC).then_some((packed >> 16, packed << 21 >> 21))
    }

    /// In bits, or in digits for a `numeric`.
    pub(super) fn numeric_precision(&self) -> Option<i32> {
        match self.base {
            Type::INT2 => Some(16),
            Type::INT4 => Some(32),
            Type::INT8 => Some(64),
            Type::FLOAT4 => Some(24),
            Type::FLOAT8 => Some(53),
            _ => Some(self.digits()?.0),
        }
    }

    pub(super) fn numeric_scale(&self) -> Option<i32> {
        match self.base {
            Type::INT2 | Type::INT4 | Type::INT8 => Some(0),
            _ => Some(self.digits()?.1),
        }
    }

    pub(super) fn datetime_precision(&self) -> Option<i32> {
        match self.base {
            Type::DATE => Some(0),
            Type::TIME | Type::TIMETZ | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL => {
                Some(if self.modifier < 0 { 6 } else { self.modifier })
            }
            _ => None,
        }
    }
}
