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
    /// What the replicator takes of each engine that it reads.
    pub connections: u32,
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

    /// How many of an engine's connections are set aside for the replicator. Its tables are copied
    /// in turn, and so are views, which may read any engine.
    pub fn replicator_connections(&self, engine: &str) -> u32 {
        let most = |engine: Option<&str>| {
            let own = self.materializations.values().filter(|it| it.engine.as_deref() == engine);
            own.map(|it| it.connections).max().unwrap_or(0)
        };
        most(Some(engine)) + most(None)
    }
}
