//! The engine kind `iceberg`: the tables of a REST catalog.

use std::sync::Arc;

use async_trait::async_trait;
use futures::{StreamExt, stream};
use itertools::Itertools;
use tributary_catalog::{Costs, Table};
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, FileReader, Namespaces, Ping, Read, SourceError,
    TableSelection,
};
use tributary_connector_common::{ConnectorError, EngineConfig};
use tributary_crds::IcebergSpec;
use tributary_ir::{ColumnsOnly, Dialect};

use super::vended::Catalog;
use super::{Address, Home, Lake};

const TABLES_AT_ONCE: usize = 4;
/// A DataSource that names no namespace gets this one, unless the catalog has only one other.
const DEFAULT_NAMESPACE: &str = "default";

struct Iceberg {
    catalog: Arc<Catalog>,
    lake: Lake,
}

/// Makes the connector, without any I/O.
pub fn connect_iceberg(
    spec: &IcebergSpec,
    engine: &EngineConfig,
) -> Result<Arc<dyn Connector>, SourceError> {
    let catalog = Arc::new(Catalog::new(spec, engine)?);
    let lake = Lake { home: Home::Catalog(catalog.clone()), cache: Arc::default() };
    Ok(Arc::new(Iceberg { catalog, lake }))
}

fn default_of(namespaces: &[Vec<String>]) -> Option<&Vec<String>> {
    let only = namespaces.first().filter(|_| namespaces.len() == 1);
    only.or_else(|| namespaces.iter().find(|levels| *levels == &[DEFAULT_NAMESPACE]))
}

impl Iceberg {
    fn failed(&self, error: ConnectorError) -> SourceError {
        error.of(self.lake.engine())
    }

    async fn levels(&self, namespace: Option<&str>) -> Result<Vec<String>, SourceError> {
        if let Some(name) = namespace {
            return Ok(name.split('.').map(str::to_owned).collect());
        }
        let all = self.catalog.client.namespaces().await.map_err(|it| self.failed(it))?;
        default_of(&all).cloned().ok_or_else(|| {
            let some = all.iter().take(10).map(|levels| levels.join(".")).join(", ");
            let why = format!(
                "the catalog has no namespace {DEFAULT_NAMESPACE:?}, so the DataSource must name \
                 one, or have `schemas`; it has: {some}"
            );
            self.lake.error(Fault::Misconfigured, why)
        })
    }
}

#[async_trait]
impl Connector for Iceberg {
    async fn version(&self) -> Result<String, SourceError> {
        self.ping(Ping::Statement).await?;
        Ok("Iceberg REST catalog".to_owned())
    }

    async fn ping(&self, _: Ping) -> Result<(), SourceError> {
        self.catalog.client.ping().await.map_err(|it| self.failed(it))
    }

    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        let all = self.catalog.client.namespaces().await.map_err(|it| self.failed(it))?;
        let listed = all.iter().map(|levels| (levels.join("."), None));
        Ok(Namespaces::new(default_of(&all).map(|levels| levels.join(".")), listed))
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        let levels = self.levels(selection.namespace).await?;
        let mut names = self.catalog.client.tables(&levels).await.map_err(|it| self.failed(it))?;
        names.retain(|name| (selection.wants)(name));
        let describe = |name: String| {
            let address = Address::Catalog { namespace: levels.clone(), name: name.clone() };
            async move { (name, self.lake.describe(address, None).await) }
        };
        let mut described = stream::iter(names).map(describe).buffered(TABLES_AT_ONCE).boxed();
        let mut found = Discovered::default();
        while let Some((name, table)) = described.next().await {
            match table {
                Ok(table) => {
                    found.tables.push(Table { name, namespace: Some(levels.join(".")), ..table })
                }
                Err(error) if error.fault == Fault::Unavailable => return Err(error),
                Err(error) => drop(found.unreadable.insert(name, error.message)),
            }
        }
        Ok(found)
    }

    fn costs(&self) -> Costs {
        Costs::of_files(false)
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(ColumnsOnly { write: |table, _| table.name.clone(), is_scanned_by_us: |_| true })
    }

    async fn read(&self, _: Read) -> Result<BatchStream, SourceError> {
        Err(self.lake.error(Fault::Statement, "a catalog runs no statements"))
    }

    fn file_reader(&self) -> Option<&dyn FileReader> {
        Some(&self.lake)
    }
}
