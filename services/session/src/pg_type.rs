//! The PostgreSQL type that stands for a column's type, in `pg_catalog` and on the wire alike.

use std::collections::HashMap;
use std::sync::LazyLock;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use postgres_types::{Kind, Type};
use tributary_catalog::{Column, NamedType};
use tributary_functions::decimal::is_unscaled;
use tributary_functions::element_type;
use tributary_functions::text_type::TextType;

use crate::plain_type;

/// PostgreSQL's own objects have smaller ids.
pub(crate) const FIRST_USER_OID: u32 = 16384;
/// It leaves room below 2³¹ for the ids of objects whose hashes collide.
const HASHED_OIDS: u32 = 2_100_000_000;
/// The modifier of a type that has none.
const NO_MODIFIER: i32 = -1;
/// PostgreSQL adds this to the modifiers of text and of `numeric`.
pub(crate) const HEADER_BYTES: i32 = 4;
const MAX_VARCHAR_LENGTH: u32 = 10 << 20;
/// The types that are read as text and keep their name. Any other is `text`, since the wire needs a
/// binary form for each.
const NAMED_TYPES: &str = "bit char cidr daterange inet int4range int8range json jsonb macaddr name \
    numrange oid timetz tsrange tstzrange uuid varbit xml";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PgType {
    pub base: Type,
    /// As in `pg_attribute.atttypmod`. An array has that of its elements.
    pub modifier: i32,
}

impl From<Type> for PgType {
    fn from(base: Type) -> Self {
        Self { base, modifier: NO_MODIFIER }
    }
}

impl PgType {
    /// The type of a computed value. Text types must not have been erased from `data_type` yet.
    pub fn of(data_type: &DataType) -> Self {
        use DataType::*;
        if let Some(own) = TextType::of(data_type) {
            let labels = own.labels().map(|labels| labels.map(str::to_owned).collect());
            return named(&NamedType { name: own.name().to_owned(), labels }).into();
        }
        if let Some(element) = element_type(data_type) {
            return Self::of(element).array();
        }
        Self::from(match data_type {
            Boolean => Type::BOOL,
            Int8 | Int16 | UInt8 => Type::INT2,
            Int32 | UInt16 => Type::INT4,
            Int64 | UInt32 => Type::INT8,
            Float16 | Float32 => Type::FLOAT4,
            Float64 => Type::FLOAT8,
            UInt64 | Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => {
                Type::NUMERIC
            }
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Type::BYTEA,
            Date32 | Date64 => Type::DATE,
            Time32(_) | Time64(_) => Type::TIME,
            Timestamp(_, None) => Type::TIMESTAMP,
            Timestamp(_, Some(_)) => Type::TIMESTAMPTZ,
            Interval(_) | Duration(_) => Type::INTERVAL,
            Struct(_) => Type::RECORD,
            Map(..) => Type::JSON,
            Dictionary(..) | RunEndEncoded(..) | ListView(_) | LargeListView(_) => {
                return Self::of(&plain_type(data_type));
            }
            _ => Type::TEXT,
        })
    }

    /// The type of a table's column, with the name and the length that its source gives it.
    pub fn of_column(column: &Column) -> Self {
        let leaf = std::iter::successors(Some(&column.data_type), |it| element_type(it)).last();
        let leaf = leaf.unwrap_or(&column.data_type);
        let length = column.details.length;
        let native = column.native_type.trim_start_matches('_');
        let scalar = match (leaf, native.split([' ', '(']).next().unwrap_or(native)) {
            (DataType::Utf8, "bit" | "varbit") if let Some(own) = &column.named_type => {
                let declared = column.details.declared_type.as_deref().unwrap_or_default();
                let bits = declared.split(['(', ')']).nth(1).and_then(|it| it.parse().ok());
                Self { base: named(own), modifier: bits.unwrap_or(NO_MODIFIER) }
            }
            (DataType::Utf8, _) if let Some(own) = &column.named_type => named(own).into(),
            (DataType::Utf8, "varchar") => Self::text(Type::VARCHAR, length),
            (DataType::Utf8, "bpchar") => Self::text(Type::BPCHAR, length),
            (DataType::Utf8, "char") if length.is_some() => Self::text(Type::BPCHAR, length),
            (DataType::Timestamp(..) | DataType::Time64(TimeUnit::Microsecond), _) => {
                let digits = length.filter(|digits| *digits <= 6);
                Self { modifier: digits.map_or(NO_MODIFIER, |it| it as i32), ..Self::of(leaf) }
            }
            _ => Self::declared(leaf),
        };
        if element_type(&column.data_type).is_some() { scalar.array() } else { scalar }
    }

    /// Like [`Self::of`], for a type that a column or a cast declares: a `numeric` has its digits.
    pub fn declared(data_type: &DataType) -> Self {
        let digits = match *data_type {
            _ if is_unscaled(data_type) => None,
            DataType::UInt64 => Some((20, 0)),
            DataType::Decimal32(precision, scale)
            | DataType::Decimal64(precision, scale)
            | DataType::Decimal128(precision, scale)
            | DataType::Decimal256(precision, scale) => Some((precision, scale)),
            _ => None,
        };
        let packed = |(precision, scale): (u8, i8)| {
            ((i32::from(precision) << 16) | (i32::from(scale) & 0x7ff)) + HEADER_BYTES
        };
        Self { modifier: digits.map_or(NO_MODIFIER, packed), ..Self::of(data_type) }
    }

    /// `varchar` or `bpchar`, of at most `length` characters.
    pub fn text(base: Type, length: Option<u32>) -> Self {
        let length = length.filter(|it| (1..=MAX_VARCHAR_LENGTH).contains(it));
        Self { base, modifier: length.map_or(NO_MODIFIER, |it| it as i32 + HEADER_BYTES) }
    }

    /// One of PostgreSQL's own types, by its name in `pg_type`.
    pub fn builtin(name: &str) -> Option<Self> {
        builtin_types().iter().find(|it| it.name() == name).cloned().map(Self::from)
    }

    pub fn oid(&self) -> u32 {
        self.base.oid()
    }

    /// As in `pg_type.typlen`: negative if it varies.
    pub fn length(&self) -> i16 {
        match self.base.name() {
            _ if matches!(self.base.kind(), Kind::Enum(_)) => 4,
            _ if self.oid() >= FIRST_USER_OID => -1,
            "bool" | "char" => 1,
            "int2" => 2,
            "cid" | "date" | "float4" | "int4" | "oid" | "void" | "xid" => 4,
            "macaddr" | "tid" => 6,
            "float8" | "int8" | "macaddr8" | "money" | "pg_lsn" | "time" | "timestamp"
            | "timestamptz" | "xid8" => 8,
            "aclitem" | "timetz" => 12,
            "interval" | "point" | "uuid" => 16,
            "circle" | "line" => 24,
            "box" | "lseg" => 32,
            "name" => 64,
            "cstring" | "unknown" => -2,
            alias if alias.starts_with("reg") => 4,
            _ => -1,
        }
    }

    /// The array of this type. Arrays of any depth have one type.
    pub fn array(self) -> Self {
        static ARRAYS: LazyLock<HashMap<u32, Type>> = LazyLock::new(|| {
            let arrays = builtin_types().iter().filter(|it| it.name().starts_with('_'));
            let element = |array: &Type| match array.kind() {
                Kind::Array(element) => element.oid(),
                _ => Type::RECORD.oid(),
            };
            arrays.map(|it| (element(it), it.clone())).collect()
        });
        let base = match self.base {
            array if array.oid() < FIRST_USER_OID && array.name().starts_with('_') => array,
            own if own.oid() < FIRST_USER_OID => {
                ARRAYS.get(&own.oid()).cloned().unwrap_or(Type::TEXT_ARRAY)
            }
            array if matches!(array.kind(), Kind::Array(_)) => array,
            own => user_type(&format!("_{}", own.name()), own.oid() + 1, Kind::Array(own)),
        };
        Self { base, ..self }
    }

    pub fn element(&self) -> Option<Self> {
        match self.base.kind() {
            Kind::Array(element) => Some(Self { base: element.clone(), modifier: self.modifier }),
            _ => (self.base == Type::RECORD_ARRAY).then(|| Type::RECORD.into()),
        }
    }
}

pub(crate) fn builtin_types() -> &'static [Type] {
    static ALL: LazyLock<Vec<Type>> =
        LazyLock::new(|| (0..FIRST_USER_OID).filter_map(Type::from_oid).collect());
    &ALL
}

/// An id that depends only on `parts`. It fits in an `int4` and is even, so the next is free too.
pub(crate) fn hashed_oid<'a>(parts: impl IntoIterator<Item = &'a str>) -> u32 {
    // FNV-1a, since the standard library's hash may change between releases.
    let bytes = parts.into_iter().flat_map(|part| part.bytes().chain([0]));
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let hash = bytes.fold(0xcbf2_9ce4_8422_2325, step);
    let hash = (hash ^ (hash >> 32)) as u32;
    (FIRST_USER_OID + hash % HASHED_OIDS) & !1
}

fn named(NamedType { name, labels }: &NamedType) -> Type {
    let oid = || hashed_oid([name].into_iter().chain(labels.iter().flatten()).map(String::as_str));
    match labels {
        // MySQL's enums have no names.
        Some(_) if name == "enum" => Type::TEXT,
        Some(labels) => user_type(name, oid(), Kind::Enum(labels.clone())),
        None if name == "citext" => user_type(name, oid(), Kind::Simple),
        None if NAMED_TYPES.split(' ').any(|it| it == name) => {
            PgType::builtin(name).map_or(Type::TEXT, |it| it.base)
        }
        None => Type::TEXT,
    }
}

/// Such a type is named without a schema everywhere.
fn user_type(name: &str, oid: u32, kind: Kind) -> Type {
    Type::new(name.to_owned(), oid, kind, String::new())
}
