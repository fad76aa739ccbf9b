//! What an engine says of a table for people who browse it. No plan or answer depends on it.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TableDetails {
    pub kind: TableKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// Those that consist of whole columns and cover all rows.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub indexes: Vec<NamedIndex>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub foreign_keys: Vec<ForeignKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partition_key: Option<PartitionKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partition_of: Option<Partition>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum TableKind {
    #[default]
    Table,
    /// Its partitions are tables too.
    Partitioned,
    View,
    MaterializedView,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ColumnDetails {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// The type as the engine prints it, such as `int unsigned`, if `native_type` says less.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub declared_type: Option<String>,
    /// The most characters in a text, or digits after the second in a time, that the engine allows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub length: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NamedIndex {
    /// `None` if the engine gives it no name of its own.
    pub name: Option<String>,
    pub columns: Vec<String>,
    pub role: IndexRole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum IndexRole {
    PrimaryKey,
    UniqueConstraint,
    /// Unique, but not declared as a constraint.
    Unique,
    Plain,
}

/// A table by its engine's names, as in [`Table`](crate::Table).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableName {
    pub namespace: Option<String>,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForeignKey {
    pub name: Option<String>,
    pub columns: Vec<String>,
    /// A table of the same engine.
    pub target: TableName,
    pub target_columns: Vec<String>,
    pub on_update: KeyAction,
    pub on_delete: KeyAction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum KeyAction {
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PartitionKey {
    /// Such as `RANGE (day)`.
    pub definition: String,
    /// The columns in it. `None` if it has an expression.
    pub columns: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Partition {
    pub parent: TableName,
    /// Such as `FOR VALUES IN ('eu')`.
    pub bound: String,
}

impl KeyAction {
    /// Reads what [`Self::sql`] writes. Anything else is the standard's default.
    pub fn from_sql(words: &str) -> Self {
        let others = [Self::Restrict, Self::Cascade, Self::SetNull, Self::SetDefault];
        others.into_iter().find(|it| it.sql().eq_ignore_ascii_case(words)).unwrap_or(Self::NoAction)
    }

    pub fn sql(self) -> &'static str {
        match self {
            Self::NoAction => "NO ACTION",
            Self::Restrict => "RESTRICT",
            Self::Cascade => "CASCADE",
            Self::SetNull => "SET NULL",
            Self::SetDefault => "SET DEFAULT",
        }
    }
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
