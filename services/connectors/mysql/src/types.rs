//! What each MySQL type becomes, and how it behaves in the server.
//!
//! No collation there compares as we do, so a string's [`Semantics`] tell the dialect how to reach
//! its UTF-8 bytes:
//!
//! | semantics | column |
//! | --- | --- |
//! | `LooselyEqual` | in utf8mb4: they are its own, and any literal can be compared with it |
//! | `Transcoded` | in another character set, which may hold only ASCII literals |
//! | `AsText` | not a string, or longer than the server sorts: it can only be searched |

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use tributary_catalog::{Column, ColumnDetails, NamedType, Semantics};
use tributary_connector_common::decode::{chosen_type, decimal_type, timestamp_type};
use tributary_crds::ColumnType;

use crate::login::MAX_SORT_BYTES;

/// A row of `information_schema.columns`.
pub(crate) struct Declared {
    pub name: String,
    /// Such as `int`.
    pub kind: String,
    /// Such as `int(10) unsigned`.
    pub declaration: String,
    pub is_nullable: bool,
    pub characters: Option<u64>,
    pub collation: Option<String>,
    pub comment: Option<String>,
}

impl Declared {
    pub(crate) fn column(
        &self,
        is_view: bool,
        chosen: Option<ColumnType>,
    ) -> Result<Column, String> {
        let (mut data_type, mut semantics) = self.natural();
        if let Some(chosen) = chosen {
            let natural = data_type;
            data_type = chosen_type(chosen, &self.name, &natural)?;
            if data_type.is_string() && !natural.is_string() {
                semantics = Semantics::AsText;
            }
        }
        Ok(Column {
            name: self.name.clone(),
            nullable: self.is_nullable || is_view || has_date(&data_type),
            data_type,
            native_type: match &self.collation {
                Some(collation) => format!("{} collate {collation}", self.kind),
                // The binder lets these two serve as conditions.
                None => match self.declaration.split(' ').next() {
                    Some(flag @ ("tinyint(1)" | "bit(1)")) => flag.to_owned(),
                    _ => self.kind.clone(),
                },
            },
            named_type: self.named_type(),
            semantics,
            statistics: Default::default(),
            details: ColumnDetails {
                comment: self.comment.clone(),
                declared_type: Some(self.declaration.clone()),
                length: self.length(),
            },
        })
    }

    /// See [`ColumnDetails::length`].
    fn length(&self) -> Option<u32> {
        match self.kind.as_str() {
            "char" | "varchar" => self.characters?.try_into().ok(),
            "datetime" | "timestamp" => self.declaration.split(['(', ')']).nth(1)?.parse().ok(),
            _ => None,
        }
    }

    fn named_type(&self) -> Option<NamedType> {
        match self.kind.as_str() {
            "json" | "uuid" => Some(NamedType::new(&self.kind)),
            "enum" => Some(NamedType {
                labels: Some(labels(&self.declaration)?),
                ..NamedType::new("enum")
            }),
            _ => None,
        }
    }

    fn natural(&self) -> (DataType, Semantics) {
        use Semantics::{Converted, Exact, Opaque};
        let is_unsigned = self.declaration.contains("unsigned");
        let is_short = |bytes_each: u64| {
            self.characters.is_some_and(|count| count.saturating_mul(bytes_each) <= MAX_SORT_BYTES)
        };
        match (self.kind.as_str(), is_unsigned) {
            ("tinyint", _) | ("smallint", false) => (DataType::Int16, Exact),
            ("smallint" | "mediumint", _) | ("int", false) => (DataType::Int32, Exact),
            ("int", true) | ("bigint", false) => (DataType::Int64, Exact),
            ("bigint", true) => (DataType::UInt64, Exact),
            // A YEAR compares equal to 31 when it is 2031, and a BIT is sent as bytes.
            ("year", _) => (DataType::Int16, Converted),
            ("bit", _) if self.declaration == "bit(64)" => (DataType::UInt64, Converted),
            ("bit", _) => (DataType::Int64, Converted),
            // A FLOAT is printed with six digits, and a DOUBLE(m,d) is compared at d places.
            ("float", _) => (DataType::Float32, Converted),
            ("double", _) => (DataType::Float64, Converted),
            ("decimal", _) => {
                match self.declaration.split(' ').next().and_then(ColumnType::parse) {
                    Some(ColumnType::Numeric { precision, scale }) => {
                        (decimal_type(precision, scale), Exact)
                    }
                    _ => (DataType::Utf8, Semantics::AsText),
                }
            }
            ("date", _) => (DataType::Date32, Converted),
            ("datetime", _) => (timestamp_type(false), Converted),
            ("timestamp", _) => (timestamp_type(true), Converted),
            ("time", _) => (DataType::Duration(TimeUnit::Microsecond), Opaque),
            ("binary" | "varbinary", _) if is_short(1) => (DataType::Binary, Exact),
            (kind, _) if is_bytes(kind) => (DataType::Binary, Opaque),
            ("uuid", _) => (DataType::Utf8, Semantics::Uuid),
            _ => match self.collation.as_deref().filter(|_| is_short(4)) {
                Some(it) if it.starts_with("utf8mb4_") => (DataType::Utf8, Semantics::LooselyEqual),
                Some(_) => (DataType::Utf8, Semantics::Transcoded),
                None => (DataType::Utf8, Semantics::AsText),
            },
        }
    }
}

/// The labels of `enum('a','it''s')`. `None` if one has a character that PostgreSQL's text cannot
/// hold.
fn labels(declaration: &str) -> Option<Vec<String>> {
    let mut letters = declaration.strip_prefix("enum(")?.chars();
    let mut labels = Vec::new();
    while letters.next() == Some('\'') {
        let mut label = String::new();
        loop {
            label.push(match letters.next()? {
                '\'' if letters.next() != Some('\'') => break,
                '\\' => match letters.next()? {
                    '0' => return None,
                    'n' => '\n',
                    'r' => '\r',
                    other => other,
                },
                other => other,
            });
        }
        labels.push(label);
    }
    Some(labels)
}

fn is_bytes(kind: &str) -> bool {
    let endings =
        ["binary", "blob", "vector", "geometry", "point", "linestring", "polygon", "collection"];
    endings.iter().any(|ending| kind.ends_with(ending))
}

/// Whether a value may be a zero date.
pub(crate) fn has_date(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Timestamp(..))
}
