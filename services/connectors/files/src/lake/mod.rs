//! Delta Lake and Iceberg tables.
//!
//! A format's crate turns a table's metadata into a snapshot, which the [`cache`] keeps. The
//! [`provider`] pins one for a query, and plans a scan of the files that [`prune`] leaves. The plan
//! holds all that is needed to read them, so a worker reads no log. The [`opener`] opens each file
//! as the scan reaches it, and takes its [`deletes`] out. A [`catalog`] finds tables by name.
//! A Materialization's [`copies`] are scanned in the same way.

mod cache;
mod catalog;
mod copies;
mod deletes;
mod describe;
mod opener;
mod provider;
mod prune;
mod source;
mod vended;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use serde::{Deserialize, Serialize};
use tributary_catalog::Table;
use tributary_connector_api::{AsOf, Fault, FileReader, SourceError};
use tributary_delta::Log;
use tributary_iceberg::Metadata;

use crate::locator::Locator;
use crate::store::Store;
use cache::{Cache, Cached};
pub use catalog::connect_iceberg;
pub use copies::connect_copies;
use vended::Catalog;

/// Where a table's metadata is. Paths are from the engine's root.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Address {
    Delta(String),
    Iceberg(String),
    Catalog {
        namespace: Vec<String>,
        name: String,
    },
    /// A table of a Materialization, whose version is chosen by the query.
    Copy,
}

/// The lake tables of one engine.
#[derive(Clone)]
pub(crate) struct Lake {
    home: Home,
    cache: Arc<Cache>,
}

#[derive(Clone)]
enum Home {
    Folder(Arc<Store>),
    Catalog(Arc<Catalog>),
}

impl Lake {
    pub(crate) fn in_folder(store: Arc<Store>) -> Self {
        Self { home: Home::Folder(store), cache: Arc::default() }
    }

    fn engine(&self) -> &str {
        match &self.home {
            Home::Folder(store) => store.engine(),
            Home::Catalog(catalog) => catalog.engine(),
        }
    }

    fn error(&self, fault: Fault, why: impl ToString) -> SourceError {
        SourceError::new(self.engine(), fault, why)
    }

    fn url(&self) -> Result<ObjectStoreUrl> {
        crate::store::url_of(self.engine())
    }

    /// The store that holds a table's files.
    async fn store(&self, address: &Address) -> Result<Arc<Store>, SourceError> {
        match (&self.home, address) {
            (Home::Folder(store), _) => Ok(store.clone()),
            (Home::Catalog(catalog), Address::Catalog { namespace, name }) => {
                catalog.store(namespace, name).await
            }
            _ => Err(self.changed_kind()),
        }
    }

    fn changed_kind(&self) -> SourceError {
        self.error(Fault::Statement, "it has become another kind of engine; run REFRESH")
    }

    /// The table as it is at this moment, or as it was. Each call looks for a newer commit.
    async fn snapshot(
        &self,
        address: &Address,
        as_of: Option<AsOf>,
    ) -> Result<Arc<Cached>, SourceError> {
        let key = (address.clone(), as_of.clone());
        let metadata = match (&self.home, address) {
            (Home::Folder(store), Address::Delta(path)) => {
                let log = Log::list(store.clone(), path, as_of.is_some()).await?;
                return self.cache.get(key, log.fingerprint(), log.snapshot(as_of)).await;
            }
            (Home::Folder(store), Address::Iceberg(path)) => {
                Metadata::find(store.clone(), path).await?
            }
            (Home::Catalog(catalog), Address::Catalog { namespace, name }) => {
                let (store, table) = catalog.load(namespace, name).await?;
                Metadata::of(store, &table)?
            }
            _ => return Err(self.changed_kind()),
        };
        self.cache.get(key, metadata.fingerprint(), metadata.snapshot(as_of)).await
    }

    /// The table's columns and statistics. With `as_of`, it stays at that snapshot when it is read.
    pub(crate) async fn describe(
        &self,
        address: Address,
        as_of: Option<AsOf>,
    ) -> Result<Table, SourceError> {
        let is_pinned = as_of.is_some();
        let cached = self.snapshot(&address, as_of).await?;
        let described =
            || async { describe::describe(&self.store(&address).await?, &cached.snapshot).await };
        let table = cached.table.get_or_try_init(described).await?.clone();
        let version = cached.snapshot.version.filter(|_| is_pinned);
        let locator = Locator { lake: Some(address), version, ..Locator::default() };
        Ok(Table { locator: locator.to_text(), ..table })
    }
}

#[async_trait]
impl FileReader for Lake {
    fn provider(&self, table: &Table) -> Option<Arc<dyn TableProvider>> {
        let Locator { lake: address, version, .. } = Locator::of(table);
        let (lake, name, schema) = (self.clone(), table.name.clone(), table.arrow_schema());
        let wanted = provider::Wanted::Committed(version);
        Some(Arc::new(provider::Provider { lake, address: address?, wanted, name, schema }))
    }

    async fn table_as_of(&self, table: &Table, as_of: &AsOf) -> Result<Option<Table>, SourceError> {
        let Some(address) = Locator::of(table).lake else { return Ok(None) };
        let (name, namespace) = (table.name.clone(), table.namespace.clone());
        Ok(Some(Table { name, namespace, ..self.describe(address, Some(as_of.clone())).await? }))
    }

    fn register_stores(&self, runtime: &RuntimeEnv) {
        if let Ok(url) = self.url() {
            crate::store::register(&url, runtime);
        }
    }

    fn restore_scan(&self, scan: FileScanConfig, runtime: &RuntimeEnv) -> Result<FileScanConfig> {
        match scan.object_store_url == self.url()? && is_lake_scan(&scan) {
            true => source::restored(self, scan, runtime),
            false => Ok(scan),
        }
    }
}

pub(crate) fn is_lake_scan(scan: &FileScanConfig) -> bool {
    source::spec_text(scan).is_some()
}
