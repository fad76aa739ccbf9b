//! Finds the earlier versions of tables that a statement names with `AS OF`.
//!
//! Binding does no I/O, and such a version has columns of its own. So the binder stops at one that
//! it lacks, the engine is asked for it, and the statement is bound again.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use tributary_catalog::{AsOf, TableCopy, VirtualTable};
use tributary_connector_api::SourceError;
use tributary_federation::Federation;

use crate::{Error, Result};

const MAX_VERSIONS: usize = 64;

/// A table's schema and name, and the version of it.
type Key = (String, String, AsOf);

/// The versions that have been looked up for one statement.
#[derive(Clone)]
pub(crate) struct Versions {
    /// What `now()` is in each binding, so that all of them ask for the same versions.
    pub(crate) now: SystemTime,
    /// `None` for a table that keeps no versions.
    found: HashMap<Key, Result<Option<Arc<VirtualTable>>, SourceError>>,
}

/// A version that binding stopped for.
pub(crate) type WantedVersion = (Arc<VirtualTable>, AsOf);

fn key(table: &VirtualTable, as_of: &AsOf) -> Key {
    (table.schema.clone(), table.name.clone(), as_of.clone())
}

pub(crate) fn keeps_no_versions(name: &str) -> Error {
    Error::unsupported(format!("AS OF on {name}, which is not a Delta Lake or Iceberg table,"))
}

impl Versions {
    pub(crate) fn new(now: SystemTime) -> Self {
        Self { now, found: HashMap::new() }
    }

    /// `None` if it has not been looked up.
    pub(crate) fn get(
        &self,
        table: &VirtualTable,
        as_of: &AsOf,
    ) -> Option<Result<Arc<VirtualTable>>> {
        Some(match self.found.get(&key(table, as_of))?.clone() {
            Ok(found) => {
                found.ok_or_else(|| keeps_no_versions(&format!("{}.{}", table.schema, table.name)))
            }
            Err(error) => Err(error.into()),
        })
    }

    /// Only a table's first engine is asked, since each copy has a history of its own.
    pub(crate) async fn look_up(
        &mut self,
        federation: &Federation,
        (table, as_of): WantedVersion,
    ) -> Result<()> {
        if self.found.len() == MAX_VERSIONS {
            return Err(Error::invalid(format!(
                "a statement may name {MAX_VERSIONS} versions at most"
            )));
        }
        let TableCopy { engine, table: current } = &table.authority;
        let earlier = async {
            let connector = federation.connector(engine)?;
            let Some(reader) = connector.file_reader() else { return Ok(None) };
            Ok(reader.table_as_of(current, &as_of).await?.map(|earlier| {
                Arc::new(VirtualTable {
                    schema: table.schema.clone(),
                    // Plans tell tables apart by name.
                    name: format!("{} as of {as_of}", table.name),
                    authority: TableCopy { engine: engine.clone(), table: Arc::new(earlier) },
                    replicas: Vec::new(),
                })
            }))
        };
        self.found.insert(key(&table, &as_of), earlier.await);
        Ok(())
    }
}
