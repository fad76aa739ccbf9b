//! Tables whose files DataFusion scans itself, so that no statement is written for them.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnv;
use tributary_catalog::{AsOf, Table};

use crate::SourceError;

#[async_trait]
pub trait FileReader: Send + Sync {
    /// `None` unless [`Dialect::is_scanned_by_us`](tributary_ir::Dialect::is_scanned_by_us) holds
    /// for the table.
    fn provider(&self, table: &Table) -> Option<Arc<dyn TableProvider>>;

    /// The table as it was, with the columns that it had. A provider of it reads that version.
    /// `None` if the table keeps no versions.
    async fn table_as_of(&self, _: &Table, _: &AsOf) -> Result<Option<Table>, SourceError> {
        Ok(None)
    }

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

/// What providers keep while one plan is made, so that all scans of a table read one snapshot. It
/// is an extension of the session's configuration.
#[derive(Default)]
pub struct PinnedSnapshots(Mutex<HashMap<String, Arc<dyn Any + Send + Sync>>>);

impl PinnedSnapshots {
    /// The one value of this plan for `key`, which must start with the engine's name.
    pub fn slot<T: Any + Default + Send + Sync>(&self, key: String) -> Arc<T> {
        let mut slots = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let slot = slots.entry(key).or_insert_with(|| Arc::new(T::default()));
        Arc::clone(slot).downcast().unwrap_or_default()
    }
}
