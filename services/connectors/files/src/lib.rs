//! Data files, in a local folder or on S3.
//!
//! [`store`] reaches the files and [`layout`] decides which of them make a table. DataFusion scans
//! [`parquet`] tables itself. Every other format is cut into cells by [`records`], and [`values`]
//! gives those their types: [`infer`] runs the two over a sample, and [`read`] over everything.

mod costs;
mod dialect;
mod infer;
mod layout;
mod locator;
mod options;
mod parquet;
mod partitions;
mod read;
mod records;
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
use tributary_catalog::{Costs, Table};
use tributary_crds::{FilesSpec, Secrets};
use tributary_ir::Dialect;

use layout::{Entry, File, Format, Skipped, Surroundings};
use locator::{FileScan, Locator};
use options::Options;
use store::Store;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, Read, SourceError, TableSelection,
};

/// How often a table is described while its files keep changing.
const MAX_DESCRIPTIONS: usize = 3;

type Described = Vec<(String, Result<Table, SourceError>)>;

pub struct Files {
    store: Arc<Store>,
    spec: FilesSpec,
}

impl Files {
    pub fn new(engine: &str, spec: &FilesSpec, secrets: &Secrets) -> Result<Self, SourceError> {
        Ok(Self { store: Arc::new(Store::new(engine, spec, secrets)?), spec: spec.clone() })
    }

    fn options(&self, table: &str) -> Result<Options, SourceError> {
        Options::new(&self.spec, table).map_err(|why| self.store.error(Fault::Misconfigured, why))
    }

    /// Starts again if a file is replaced meanwhile, which would hide its table until the next refresh.
    async fn describe_steadily(
        &self,
        entry: &Entry,
        scope: TableSelection<'_>,
        surroundings: &mut Surroundings,
    ) -> Described {
        let mut attempts = 1;
        loop {
            let mut skipped = Skipped::default();
            let described = self.describe(entry, scope, surroundings, &mut skipped).await;
            let described =
                described.unwrap_or_else(|error| vec![(entry.name.clone(), Err(error))]);
            let mut errors = described.iter().filter_map(|(_, table)| table.as_ref().err());
            if attempts == MAX_DESCRIPTIONS || errors.all(|error| error.fault != Fault::Changed) {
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
        scope: TableSelection<'_>,
        surroundings: &mut Surroundings,
        skipped: &mut Skipped,
    ) -> Result<Described, SourceError> {
        if !(scope.wants)(&entry.name) && !entry.is_workbook() {
            return Ok(Vec::new());
        }
        let files = layout::files(&self.store, &entry.path, skipped).await?;
        let Some(first) = files.first() else { return Ok(Vec::new()) };
        let parquet = first.format == Format::Parquet;
        surroundings.refuse_part(&self.store, &entry.path, parquet).await?;
        let sheets = match first.format {
            Format::Workbook => infer::sheets(&self.store, first).await?,
            _ => Vec::new(),
        };
        let sheets = match sheets.len() {
            0 | 1 => vec![(entry.name.clone(), None)],
            _ => sheets.into_iter().map(|s| (format!("{}_{s}", entry.name), Some(s))).collect(),
        };
        let mut tables = Vec::new();
        for (name, sheet) in sheets.into_iter().filter(|(name, _)| (scope.wants)(name)) {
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
                // Nothing but a guess said that this folder was a table.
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

    async fn discover(&self, scope: TableSelection<'_>) -> Result<Discovered, SourceError> {
        let folder = scope.namespace.unwrap_or_default().trim_matches('/');
        let (mut skipped, mut surroundings) = (Skipped::default(), Surroundings::default());
        let (entries, mut unreadable) = layout::entries(&self.store, folder, &mut skipped).await?;
        skipped.log(&self.store);
        let mut tables = BTreeMap::new();
        for entry in entries {
            for (name, table) in self.describe_steadily(&entry, scope, &mut surroundings).await {
                match table {
                    Ok(_) if tables.remove(&name).is_some() => {
                        unreadable.insert(name, "a sheet and a file both have this name".into());
                    }
                    Ok(table) => {
                        let namespace = scope.namespace.map(str::to_owned);
                        tables.insert(name.clone(), Table { name, namespace, ..table });
                    }
                    Err(error) if error.fault == Fault::Unavailable => return Err(error),
                    Err(error) => drop(unreadable.insert(name, error.message)),
                }
            }
        }
        if scope.namespace.is_none() {
            for name in self.spec.tables.keys().filter(|name| !tables.contains_key(*name)) {
                let why =
                    format!("files.tables.{name} is set, but no file or folder has that name");
                unreadable.entry(name.clone()).or_insert(why);
            }
        }
        unreadable.retain(|name, _| (scope.wants)(name));
        Ok(Discovered { tables: tables.into_values().collect(), unreadable })
    }

    fn costs(&self) -> Costs {
        costs::typical(self.store.is_local())
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(dialect::FilesDialect)
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let statement: FileScan =
            read.text.parse().map_err(|why: String| self.store.error(Fault::Statement, why))?;
        let options = self.options(&statement.table)?;
        let files = layout::existing_files(&self.store, &statement.locator.path).await?;
        Ok(read::stream(self.store.clone(), files, statement, options, read.schema))
    }

    async fn provider(&self, table: &Table) -> Result<Option<Arc<dyn TableProvider>>, SourceError> {
        let locator = Locator::of(table);
        Ok(locator.parquet.then(|| {
            Arc::new(parquet::Provider::new(self.store.clone(), locator, table.arrow_schema())) as _
        }))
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
            true => parquet::with_our_reader(&self.store, scan, runtime),
            false => Ok(scan),
        }
    }
}
