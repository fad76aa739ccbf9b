//! The objects in a [`Directory`](super::Directory).

use std::sync::Arc;

use tributary_catalog::{IndexRole, KeyAction, VirtualTable};

use super::CatalogTable;
use crate::builtin::Builtin;

pub struct Schema {
    pub(super) oid: u32,
    pub name: String,
}

/// A row of `pg_class`: a table, a view or an index.
pub struct Relation {
    pub(super) oid: u32,
    pub schema: Arc<Schema>,
    pub name: String,
    pub comment: Option<String>,
    pub partition: Option<Partition>,
    /// As in `pg_class.relkind`.
    pub(super) kind: char,
    /// See [`Entry::kind`](crate::Entry::kind).
    pub(super) table_type: &'static str,
    pub(super) content: Content,
    /// `None` if it is unknown, or if some rows are hidden.
    pub(super) rows: Option<f64>,
    /// Whether no other schema has a table of this name.
    pub(super) has_unique_name: bool,
    pub(super) has_indexes: bool,
    /// Whether a foreign key begins or ends here.
    pub(super) is_linked: bool,
    pub(super) has_partitions: bool,
    pub(super) partition_key: Option<PartitionKey>,
}

pub(super) enum Content {
    Table { table: Arc<VirtualTable>, is_whole: bool },
    View,
    Builtin(&'static Builtin),
    Catalog(&'static CatalogTable),
    Index(Index),
}

pub(super) struct Index {
    pub table: Arc<Relation>,
    pub columns: Vec<KeyColumn>,
    pub role: IndexRole,
}

#[derive(Clone, PartialEq)]
pub struct KeyColumn {
    pub name: String,
    /// Counts the visible columns from 1.
    pub(super) number: i16,
}

pub(super) struct PartitionKey {
    pub definition: String,
    /// Empty if the key has an expression.
    pub columns: Vec<KeyColumn>,
}

pub struct Partition {
    pub(super) parent_oid: u32,
    /// With its schema.
    pub parent: String,
    /// `None` if it would show hidden values.
    pub(super) bound: Option<String>,
}

/// A primary key, a unique constraint or a foreign key.
pub struct Constraint {
    pub(super) oid: u32,
    pub name: String,
    pub table: Arc<Relation>,
    pub columns: Vec<KeyColumn>,
    /// As in `pg_constraint.contype`.
    pub(super) kind: char,
    /// For a foreign key, it is the target's.
    pub index: Option<Arc<Relation>>,
    pub reference: Option<Reference>,
}

pub struct Reference {
    pub table: Arc<Relation>,
    pub columns: Vec<KeyColumn>,
    pub on_update: KeyAction,
    pub on_delete: KeyAction,
}

impl Relation {
    pub(super) fn index(&self) -> Option<&Index> {
        match &self.content {
            Content::Index(index) => Some(index),
            _ => None,
        }
    }

    /// The name of an index's constraint. Over Flight SQL, a primary key is named after its table.
    pub fn key_name(&self, is_postgres: bool) -> String {
        match self.index() {
            Some(index) if index.role == IndexRole::PrimaryKey && !is_postgres => {
                format!("{}_pkey", index.table.name)
            }
            _ => self.name.clone(),
        }
    }
}

impl Constraint {
    pub(super) fn keyword(&self) -> &'static str {
        match self.kind {
            'p' => "PRIMARY KEY",
            'u' => "UNIQUE",
            _ => "FOREIGN KEY",
        }
    }
}

pub(super) fn numbers(columns: &[KeyColumn]) -> Vec<i16> {
    columns.iter().map(|it| it.number).collect()
}
