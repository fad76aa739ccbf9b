//! A table as one engine holds it.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use crate::details::is_default;
use crate::{ColumnDetails, ColumnStatistics, IndexedExpression, Partitioning, TableDetails};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// The engine's schema or database that holds the table, if it has such a thing.
    pub namespace: Option<String>,
    /// The engine's name for it.
    pub name: String,
    pub columns: Vec<Column>,
    /// Estimated rows.
    pub rows: f64,
    /// Positions in `columns`. Empty without a primary key.
    pub primary_key: Vec<usize>,
    /// Every index that covers all rows, the primary key's included.
    pub indexes: Vec<Index>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub expressions: Vec<IndexedExpression>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partitioning: Option<Partitioning>,
    pub slicing: Option<Slicing>,
    /// Whether the user may lock the table by name, and that lock covers everything a read touches.
    #[serde(default)]
    pub is_lockable: bool,
    /// Whatever else the connector needs to read the table. Nothing else looks inside.
    pub locator: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub details: TableDetails,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    #[serde(with = "type_name")]
    pub data_type: DataType,
    /// False only if the engine enforces `NOT NULL`, since rewrites rely on this flag.
    pub nullable: bool,
    /// The engine's name for the type, with domains resolved.
    pub native_type: String,
    /// The logical type of a text column, or of the elements of an array of text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub named_type: Option<NamedType>,
    pub semantics: Semantics,
    pub statistics: ColumnStatistics,
    #[serde(default, skip_serializing_if = "is_default")]
    pub details: ColumnDetails,
}

/// A type that is read as text, such as `jsonb` or an enum, by PostgreSQL's name for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NamedType {
    pub name: String,
    /// An enum's labels, in order.
    pub labels: Option<Vec<String>>,
}

impl NamedType {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), labels: None }
    }
}

/// How a column behaves inside its engine, compared with the Arrow values read from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Semantics {
    /// The engine compares, sorts and groups the values as we do.
    Exact,
    /// Text that is equal only when its bytes are, but sorts by a locale.
    LocaleOrdered,
    /// Text whose collation calls some different strings equal, by letter case for example.
    LooselyEqual,
    /// `char(n)`: read without its padding, and compared without regard to it.
    Padded,
    /// Read as its canonical lower-case text.
    Uuid,
    /// An enum that the engine compares with quoted labels, and sorts in their order. Only a dialect
    /// finds this: it is stored as `AsText`, which every release reads.
    #[serde(rename(serialize = "asText"))]
    Labelled,
    /// Another type, such as JSON, whose value for us is its text.
    AsText,
    /// Text in an encoding other than UTF-8, which may lack our literals' characters or sort
    /// differently.
    Transcoded,
    /// Exact after the dialect converts it. For example, MySQL's zero dates must become NULL.
    Converted,
    /// It can be read and carried, but no expression on it is exact.
    Opaque,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Index {
    /// Positions in the table's columns, leading column first.
    pub columns: Vec<usize>,
    /// True only if the engine enforces it, since rewrites rely on this flag.
    pub unique: bool,
}

/// An integer column whose ranges divide a table into disjoint slices that are cheap to read.
///
/// The bounds only balance the slices. The first and last slices are open-ended, so rows added
/// since discovery are still read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Slicing {
    /// The column or pseudo-column to slice by.
    pub column: String,
    pub low: i64,
    pub high: i64,
}

impl Table {
    pub fn arrow_schema(&self) -> SchemaRef {
        let field =
            |column: &Column| Field::new(&column.name, column.data_type.clone(), column.nullable);
        Arc::new(Schema::new(self.columns.iter().map(field).collect::<Vec<_>>()))
    }
}

/// Stores an Arrow type by the name that Arrow prints and parses.
mod type_name {
    use datafusion::arrow::datatypes::DataType;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(super) fn serialize<S: Serializer>(value: &DataType, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(value)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<DataType, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}
