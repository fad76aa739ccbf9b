//! What every engine provides.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::stream::BoxStream;
use tributary_catalog::{Costs, Table};
use tributary_ir::Dialect;

use crate::{SourceError, Staging};

pub type BatchStream = BoxStream<'static, Result<RecordBatch, SourceError>>;

/// One engine. Making a connector does no I/O, so it succeeds while the engine is down.
#[async_trait]
pub trait Connector: Send + Sync {
    /// Connects, and returns the server's version.
    async fn version(&self) -> Result<String, SourceError>;

    /// Describes tables from what the engine already keeps, or from a sample; never by a full scan.
    /// Uses one connection at a time.
    async fn discover(&self, scope: TableSelection<'_>) -> Result<Discovered, SourceError>;

    /// Typical speeds for this kind of engine.
    fn costs(&self) -> Costs {
        Costs::default()
    }

    fn dialect(&self) -> Arc<dyn Dialect>;

    /// Holds one connection so that these statements, or any parts of them, all see the same rows.
    /// `None` if the engine cannot do that.
    async fn snapshot(
        &self,
        _query_id: &str,
        _statements: &[Footprint<'_>],
    ) -> Result<Option<Arc<dyn Snapshot>>, SourceError> {
        Ok(None)
    }

    /// The longest [`Read::text`] that the engine takes. Asking may use one connection.
    async fn max_statement_bytes(&self) -> Result<usize, SourceError> {
        Ok(usize::MAX)
    }

    /// Runs one statement on one connection. Dropping the stream, or the future, stops the
    /// statement at the source.
    async fn read(&self, read: Read) -> Result<BatchStream, SourceError>;

    /// Looks at whether a query's statements are waiting for the engine's storage, on which it has
    /// `table`. `None` if they are not, or if the engine cannot tell.
    async fn storage_wait(
        &self,
        _query_id: &str,
        _table: &Table,
    ) -> Result<Option<StorageWait>, SourceError> {
        Ok(None)
    }

    /// `None` unless the engine's owner has opted in.
    fn staging(&self) -> Option<&dyn Staging> {
        None
    }

    /// DataFusion's own reader, for a table whose [`Dialect::is_scanned_by_us`].
    async fn provider(
        &self,
        _table: &Table,
    ) -> Result<Option<Arc<dyn TableProvider>>, SourceError> {
        Ok(None)
    }

    /// Registers the object stores that the plans of [`Connector::provider`] name.
    fn register_stores(&self, _runtime: &RuntimeEnv) {}

    /// Gives a scan of [`Connector::provider`] back the reader that it lost on its way to a worker.
    /// Leaves the scans of other engines as they are.
    fn restore_scan(
        &self,
        scan: FileScanConfig,
        _runtime: &RuntimeEnv,
    ) -> Result<FileScanConfig, DataFusionError> {
        Ok(scan)
    }
}

/// The tables that a DataSource asks an engine for.
#[derive(Clone, Copy)]
pub struct TableSelection<'a> {
    /// `None` is the engine's default.
    pub namespace: Option<&'a str>,
    /// Takes the engine's name for a table.
    pub wants: &'a (dyn Fn(&str) -> bool + Sync),
}

#[derive(Debug, Default)]
pub struct Discovered {
    pub tables: Vec<Table>,
    /// Tables that could not be described, by name, with the reason.
    pub unreadable: BTreeMap<String, String>,
}

/// A statement to run, and the shape of its result.
#[derive(Clone, Debug)]
pub struct Read {
    /// As the engine's [`Dialect`] wrote it.
    pub text: String,
    /// The schema of every batch. With no fields, a SQL statement still selects one constant,
    /// and batches carry only their row count.
    pub schema: SchemaRef,
    /// For each field, what an error calls it: `sales.orders.total` for a stored column.
    pub origins: Vec<String>,
    /// The statement has a share of some keys, so the engine should use an index even where it
    /// would rather scan: it would do that for every share.
    pub by_index: bool,
    /// The tables that `text` names. Empty if they are not known.
    pub tables: Vec<TableRef>,
    /// A [`Snapshot::token`] to read in.
    pub snapshot: Option<String>,
    /// For the engine's administrator. Letters, digits and `-` only.
    pub query_id: String,
}

impl Read {
    /// The query's id, with nothing that could end a SQL comment.
    pub fn comment_id(&self) -> String {
        comment_id(&self.query_id)
    }
}

pub fn comment_id(query_id: &str) -> String {
    query_id.replace(|c: char| !c.is_ascii_alphanumeric(), "-")
}

#[derive(Clone, Copy, Debug)]
pub struct StorageWait {
    /// To read one page at random.
    pub page: Duration,
    /// How many pages the engine keeps in memory.
    pub pool_pages: u64,
}

/// One state of an engine's tables, kept on a connection of its own until it is dropped.
#[async_trait]
pub trait Snapshot: Send + Sync {
    /// What other connections, in any process, pass as [`Read::snapshot`]. `None` if they cannot.
    fn token(&self) -> Option<&str>;

    /// Runs a statement on the snapshot's own connection, once that is free.
    async fn read(&self, read: Read) -> Result<BatchStream, SourceError>;

    /// Ends it as dropping does, but returns only when its connection is idle.
    async fn close(&self);
}

/// What a statement may touch, for an engine that must lock that before it takes a snapshot.
#[derive(Clone, Copy)]
pub struct Footprint<'a> {
    /// The statement for all rows, before it is sliced or given keys.
    pub text: &'a str,
    pub tables: &'a [TableRef],
}

/// A table that a statement names.
#[derive(Clone, Debug)]
pub struct TableRef {
    pub namespace: Option<String>,
    pub name: String,
    /// See [`Table::is_lockable`].
    pub is_lockable: bool,
}

impl From<&Table> for TableRef {
    fn from(table: &Table) -> Self {
        let (namespace, name) = (table.namespace.clone(), table.name.clone());
        Self { namespace, name, is_lockable: table.is_lockable }
    }
}
