//! The tables of a Materialization. They are scanned as a lake's are, at the query's own version.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::execution::runtime_env::RuntimeEnv;
use tributary_catalog::{Costs, SqlName, Table};
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, FileReader, Read, SourceError, TableSelection,
};
use tributary_copies::{Pin, Reader, Scanner};
use tributary_crds::{FilesSpec, Secrets, StoreSpec};
use tributary_ir::{ColumnsOnly, Dialect};

use super::provider::{Provider, Wanted};
use super::{Address, Lake};
use crate::store::Store;

/// Makes the reader of the Materialization called `name`, without any I/O.
pub fn connect_copies(
    name: &str,
    spec: &StoreSpec,
    secrets: &Secrets,
) -> Result<Arc<Reader>, SourceError> {
    let path = format!("{}/{name}", spec.path.trim_end_matches('/'));
    let store = Arc::new(Store::new(name, &FilesSpec { path, ..spec.as_files() }, secrets)?);
    let scanner = Copies { lake: Lake::in_folder(store.clone()), store: store.clone(), pin: None };
    Ok(Reader::new(tributary_copies::Store::new(store), Box::new(scanner)))
}

struct Copies {
    lake: Lake,
    store: Arc<Store>,
    pin: Option<Pin>,
}

impl Scanner for Copies {
    fn connector(&self, pin: Option<Pin>) -> Arc<dyn Connector> {
        Arc::new(Self { lake: self.lake.clone(), store: self.store.clone(), pin })
    }
}

#[async_trait]
impl Connector for Copies {
    async fn version(&self) -> Result<String, SourceError> {
        Ok(self.store.kind().to_owned())
    }

    /// Its tables are those of its source.
    async fn discover(&self, _: TableSelection<'_>) -> Result<Discovered, SourceError> {
        Ok(Discovered::default())
    }

    fn costs(&self) -> Costs {
        Costs::of_files(self.store.is_local())
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(ColumnsOnly { write: |table, _| table.name.clone(), is_scanned_by_us: |_| true })
    }

    async fn read(&self, _: Read) -> Result<BatchStream, SourceError> {
        Err(self.store.error(Fault::Statement, "a Materialization runs no statements"))
    }

    fn file_reader(&self) -> Option<&dyn FileReader> {
        Some(self)
    }
}

impl FileReader for Copies {
    /// The table has its SQL schema as its namespace.
    fn provider(&self, table: &Table) -> Option<Arc<dyn TableProvider>> {
        let name = SqlName { schema: table.namespace.clone()?, name: table.name.clone() };
        Some(Arc::new(Provider {
            lake: self.lake.clone(),
            address: Address::Copy,
            wanted: Wanted::Copy(Arc::clone(&self.pin.as_ref()?.version), name),
            name: table.name.clone(),
            schema: table.arrow_schema(),
        }))
    }

    fn register_stores(&self, runtime: &RuntimeEnv) {
        self.lake.register_stores(runtime);
    }

    fn restore_scan(&self, scan: FileScanConfig, runtime: &RuntimeEnv) -> Result<FileScanConfig> {
        self.lake.restore_scan(scan, runtime)
    }
}
