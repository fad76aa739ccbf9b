//! What a Materialization is meant to hold. Its store says what it does hold, and as of when.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Catalog, VirtualTable};

/// A table or a view, by the names that users know it by.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SqlName {
    pub schema: String,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Materialization {
    /// The engine that it is read from. `None` for a view.
    pub engine: Option<String>,
    /// Whether it follows that engine's changes, and so can be proved current.
    pub follows_changes: bool,
    /// `None` until its source has been discovered.
    pub tables: Option<BTreeSet<SqlName>>,
}

impl SqlName {
    pub fn of(table: &VirtualTable) -> Self {
        Self { schema: table.schema.clone(), name: table.name.clone() }
    }
}

impl fmt::Display for SqlName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.schema, self.name)
    }
}

impl Materialization {
    pub fn covers(&self, name: &SqlName) -> bool {
        self.tables.as_ref().is_some_and(|tables| tables.contains(name))
    }
}

impl Catalog {
    pub fn table(&self, SqlName { schema, name }: &SqlName) -> Option<&Arc<VirtualTable>> {
        self.sources.get(schema)?.tables.get(name)
    }

    /// How many of an engine's connections are set aside for the replicator: one to load tables,
    /// and one to ask how far the log has come.
    pub fn replicator_connections(&self, engine: &str) -> u32 {
        let own = self.materializations.values().filter(|it| it.engine.as_deref() == Some(engine));
        own.map(|it| 1 + u32::from(it.follows_changes)).max().unwrap_or(0)
    }
}
