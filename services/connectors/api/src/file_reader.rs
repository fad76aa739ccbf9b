//! Tables whose files DataFusion scans itself, so that no statement is written for them.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnv;
use tributary_catalog::Table;

pub trait FileReader: Send + Sync {
    /// `None` unless [`Dialect::is_scanned_by_us`](tributary_ir::Dialect::is_scanned_by_us) holds
    /// for the table.
    fn provider(&self, table: &Table) -> Option<Arc<dyn TableProvider>>;

    /// Registers the object stores that the providers' plans refer to.
    fn register_stores(&self, runtime: &RuntimeEnv);

    /// Puts the connector's reader back into a scan that was sent to a worker, since a reader
    /// cannot be serialized. Returns another engine's scan unchanged.
    fn restore_scan(
        &self,
        scan: FileScanConfig,
        runtime: &RuntimeEnv,
    ) -> Result<FileScanConfig, DataFusionError>;
}
