//! The virtual schema as plain data: engines, the tables they hold, and the tables' statistics.
//!
//! This crate does no I/O and knows no engine kind. It holds no credentials, so a [`Catalog`] can
//! be published.

mod as_of;
mod commits;
mod details;
mod engine;
mod expression;
mod materialization;
mod rules;
mod statistics;
mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

pub use as_of::AsOf;
pub use commits::Commits;
pub use details::{
    ColumnDetails, ForeignKey, IndexRole, KeyAction, NamedIndex, Partition, PartitionKey,
    TableDetails, TableKind, TableName,
};
pub use engine::{CostProfile, Costs, Engine, EnginePolicy, StagingTerms};
pub use expression::{Case, CaseMapping, CaseRules, IndexMethod, IndexedExpression, Partitioning};
pub use materialization::{Materialization, SqlName};
pub use rules::{ANY, Grant, Policy, Rules, View};
pub use statistics::{ColumnStatistics, Datum};
pub use table::{Column, Index, NamedType, Semantics, Slicing, Table};

/// The name of the one SQL catalog, and of the vendor.
pub const CATALOG_NAME: &str = "tributary";

/// Everything that can be queried at one moment. A query keeps the catalog it started with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Catalog {
    /// By QueryEngine name.
    pub engines: BTreeMap<String, Engine>,
    /// By SQL schema name.
    pub sources: BTreeMap<String, Source>,
    pub rules: Rules,
    /// By name. Each is among the `engines` too.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub materializations: BTreeMap<String, Materialization>,
}

/// One SQL schema of a DataSource.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub tables: BTreeMap<String, Arc<VirtualTable>>,
    /// Tables that exist but cannot be read, each with the reason to report to a query that names
    /// it.
    pub unreadable: BTreeMap<String, String>,
    /// Why the last discovery failed. `tables` is then from the last successful discovery, if any.
    pub fault: Option<String>,
    /// Each engine's speed, as measured on these tables. Empty if there is only one engine.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub costs: BTreeMap<String, Costs>,
    /// The name of the DataSource that makes this schema.
    #[serde(default)]
    pub resource: String,
    /// What else the DataSource's first engine holds. Only one of its schemas carries this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unoffered: Option<Arc<Unoffered>>,
}

/// The schemas of an engine that a DataSource does not offer. They serve only as hints.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Unoffered {
    pub engine: String,
    /// Each with the names of its tables, which may be incomplete.
    pub schemas: BTreeMap<String, BTreeSet<String>>,
}

/// A table as users see it, however many engines hold it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VirtualTable {
    pub schema: String,
    pub name: String,
    /// The copy that decides columns and types.
    pub authority: TableCopy,
    /// Other copies. Each has the authority's columns, in the same order and with the same types.
    pub replicas: Vec<TableCopy>,
}

/// One engine's copy of a [`VirtualTable`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableCopy {
    pub engine: String,
    pub table: Arc<Table>,
}

impl VirtualTable {
    pub fn copies(&self) -> impl Iterator<Item = &TableCopy> {
        std::iter::once(&self.authority).chain(&self.replicas)
    }

    pub fn columns(&self) -> &[Column] {
        &self.authority.table.columns
    }

    pub fn arrow_schema(&self) -> SchemaRef {
        self.authority.table.arrow_schema()
    }
}
