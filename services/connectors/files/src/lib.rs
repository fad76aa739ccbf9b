//! Data files, in a local folder or in a cloud's bucket.
//!
//! [`store`] reaches the files and [`layout`] decides which of them make a table. DataFusion scans
//! [`parquet`] tables itself. Every other format is cut into cells by [`records`], and [`values`]
//! gives those their types: [`infer`] runs the two over a sample, and [`read`] over everything.
//!
//! A [`lake`] table's own metadata says which Parquet files make it.
//!
//! [`connect`], [`connect_copies`] and [`connect_iceberg`] are the entry points. This crate knows no other engine, and
//! nothing of placement.

mod batcher;
mod dialect;
mod infer;
mod lake;
mod layout;
mod locator;
mod options;
mod parquet;
mod partitions;
mod read;
mod records;
mod slices;
mod statistics;
mod store;
mod values;

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnv;
use tokio::runtime::Handle;
use tributary_catalog::{Costs, Table};
use tributary_connector_api::{
    AsOf, BatchStream, Connector, Discovered, Fault, FileReader, Read, SourceError, TableSelection,
};
use tributary_connector_common::EngineConfig;
use tributary_crds::FilesSpec;
use tributary_ir::Dialect;

use batcher::Wanted;
use lake::Lake;
pub use lake::{connect_copies, connect_iceberg};
use layout::{AncestorCache, Entry, File, Format, Skipped};
use locator::{FileScan, Locator};
use options::Options;
use records::Parallelism;
use store::Store;

/// How many times to try describing a table whose files keep changing.
const MAX_DESCRIBE_ATTEMPTS: usize = 3;

type Described = Vec<(String, Result<Table, SourceError>)>;

struct Files {
    store: Arc<Store>,
    spec: FilesSpec,
    lake: Lake,
}

/// Makes the connector, without any I/O.
pub fn connect(spec: &FilesSpec, engine: &EngineConfig) -> Result<Arc<dyn Connector>, SourceError> {
    let store = Arc::new(Store::new(engine.name, spec, engine.secrets)?);
    Ok(Arc::new(Files { lake: Lake::in_folder(store.clone()), store, spec: spec.clone() }))
}

impl Files {
    fn options(&self, table: &str) -> Result<Options, SourceError> {
        Options::new(&self.spec, table).map_err(|why| self.store.error(Fault::Misconfigured, why))
    }

    /// Describes an entry, and starts again if a file is replaced meanwhile. Otherwise the table
    /// would be missing until the next refresh.
    async fn describe_with_retries(
        &self,
        entry: &Entry,
        selection: TableSelection<'_>,
        ancestors: &mut AncestorCache,
    ) -> Described {
        let mut attempts = 1;
        loop {
            let mut skipped = Skipped::default();
            let described = self.describe(entry, selection, ancestors, &mut skipped).await;
            let described =
                described.unwrap_or_else(|error| vec![(entry.name.clone(), Err(error))]);
            let mut errors = described.iter().filter_map(|(_, table)| table.as_ref().err());
            if attempts == MAX_DESCRIBE_ATTEMPTS
                || errors.all(|error| error.fault != Fault::Changed)
            {
                skipped.log(&self.store);
                return described;
            }
            attempts += 1;
        }
    }

    /// The tables of one file or subfolder: one, or one for each sheet of a workbook.
    async fn describe(
        &self,
        entry: &Entry,
        selection: TableSelection<'_>,
        ancestors: &mut AncestorCache,
        skipped: &mut Skipped,
    ) -> Result<Described, SourceError> {
        if !(selection.wants)(&entry.name) && !entry.is_workbook() {
            return Ok(Vec::new());
        }
        if let Some(address) = layout::lake_table(&self.store, &entry.path).await? {
            return Ok(vec![(entry.name.clone(), self.lake.describe(address, None).await)]);
        }
        let files = layout::files(&self.store, &entry.path, skipped).await?;
        let Some(first) = files.first() else { return Ok(Vec::new()) };
        let parquet = first.format == Format::Parquet;
        ancestors.refuse_part(&self.store, &entry.path, parquet).await?;
        let sheets = match first.format {
            Format::Workbook => infer::sheets(&self.store, first).await?,
            _ => Vec::new(),
        };
        let sheets = match sheets.len() {
            0 | 1 => vec![(entry.name.clone(), None)],
            _ => sheets.into_iter().map(|s| (format!("{}_{s}", entry.name), Some(s))).collect(),
        };
        let mut tables = Vec::new();
        for (name, sheet) in sheets.into_iter().filter(|(name, _)| (selection.wants)(name)) {
            let locator =
                Locator { path: entry.path.clone(), sheet, parquet, ..Locator::default() };
            let table = match self.options(&name) {
                Ok(options) if parquet => {
                    parquet::describe(&self.store, &files, locator, &options).await
                }
                Ok(options) => infer::describe(&self.store, &files, locator, options).await,
                Err(error) => Err(error),
            };
            match table {
                // This folder was only guessed to be a table, so it is skipped instead of reported.
                Err(error) if error.fault == Fault::Value && files.iter().all(File::is_bare) => {
                    skipped.add_bare(&files);
                }
                table => tables.push((name, table)),
            }
        }
        Ok(tables)
    }
}

#[async_trait]
impl Connector for Files {
    async fn version(&self) -> Result<String, SourceError> {
        layout::entries(&self.store, "", &mut Skipped::default()).await?;
        Ok(self.store.kind().to_owned())
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        let folder = selection.namespace.unwrap_or_default().trim_matches('/');
        let (mut skipped, mut ancestors) = (Skipped::default(), AncestorCache::default());
        let (entries, mut unreadable) = layout::entries(&self.store, folder, &mut skipped).await?;
        skipped.log(&self.store);
        let mut tables = BTreeMap::new();
        for entry in entries {
            for (name, table) in self.describe_with_retries(&entry, selection, &mut ancestors).await
            {
                match table {
                    Ok(_) if tables.remove(&name).is_some() => {
                        unreadable.insert(name, "a sheet and a file both have this name".into());
                    }
                    Ok(table) => {
                        let namespace = selection.namespace.map(str::to_owned);
                        tables.insert(name.clone(), Table { name, namespace, ..table });
                    }
                    Err(error) if error.fault == Fault::Unavailable => return Err(error),
                    Err(error) => drop(unreadable.insert(name, error.message)),
                }
            }
        }
        if selection.namespace.is_none() {
            for name in self.spec.tables.keys().filter(|name| !tables.contains_key(*name)) {
                let why =
                    format!("files.tables.{name} is set, but no file or folder has that name");
                unreadable.entry(name.clone()).or_insert(why);
            }
        }
        unreadable.retain(|name, _| (selection.wants)(name));
        Ok(Discovered { tables: tables.into_values().collect(), unreadable })
    }

    fn costs(&self) -> Costs {
        Costs::of_files(self.store.is_local())
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(dialect::FilesDialect)
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let Some(statement) = read.request.native::<FileScan>().cloned() else {
            return Err(self.store.error(Fault::Statement, "this is not a statement for files"));
        };
        let options = self.options(&statement.table)?;
        let files = layout::existing_files(&self.store, &statement.locator.path).await?;
        let parallelism = Parallelism::of(Handle::current().metrics().num_workers());
        let wanted = Wanted { statement, options, schema: read.schema, parallelism };
        Ok(read::stream(self.store.clone(), files, wanted))
    }

    fn file_reader(&self) -> Option<&dyn FileReader> {
        Some(self)
    }
}

#[async_trait]
impl FileReader for Files {
    fn provider(&self, table: &Table) -> Option<Arc<dyn TableProvider>> {
        let locator = Locator::of(table);
        if locator.lake.is_some() {
            return self.lake.provider(table);
        }
        locator.parquet.then(|| {
            Arc::new(parquet::Provider::new(self.store.clone(), locator, table.arrow_schema())) as _
        })
    }

    async fn table_as_of(&self, table: &Table, as_of: &AsOf) -> Result<Option<Table>, SourceError> {
        self.lake.table_as_of(table, as_of).await
    }

    fn register_stores(&self, runtime: &RuntimeEnv) {
        self.store.register(runtime);
    }

    fn restore_scan(
        &self,
        scan: FileScanConfig,
        runtime: &RuntimeEnv,
    ) -> Result<FileScanConfig, DataFusionError> {
        match scan.object_store_url == self.store.url() {
            true if lake::is_lake_scan(&scan) => self.lake.restore_scan(scan, runtime),
            true => parquet::with_our_reader(&self.store, scan, runtime),
            false => Ok(scan),
        }
    }
}
