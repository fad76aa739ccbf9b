//! One request to an engine, and its result.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use tributary_catalog::Table;
use tributary_ir::SourceRequest;

use crate::SourceError;

pub type BatchStream = BoxStream<'static, Result<RecordBatch, SourceError>>;

/// A request to run, and the shape of its result.
#[derive(Clone, Debug)]
pub struct Read {
    /// Made by [`Dialect::bind`](tributary_ir::Dialect::bind) of the same connector.
    pub request: SourceRequest,
    /// The schema of every batch. With no fields, a SQL statement still selects one constant,
    /// and batches carry only their row count.
    pub schema: SchemaRef,
    /// Each field's name in error messages, such as `sales.orders.total` for a stored column.
    pub origins: Vec<String>,
    /// The keys were divided among several requests. The engine should use an index even where it
    /// would rather scan, because it would scan once for each request.
    pub by_index: bool,
    /// The tables that the request reads. Empty if they are not known.
    pub tables: Vec<TableRef>,
    /// The [`Snapshot::token`](crate::Snapshot::token) of the snapshot to read in.
    pub snapshot: Option<String>,
    /// Lets the engine's administrator find the query. Letters, digits and `-` only.
    pub query_id: String,
}

impl Read {
    /// See [`comment_id`].
    pub fn comment_id(&self) -> String {
        comment_id(&self.query_id)
    }
}

/// A query's id, without any character that could end a SQL comment.
pub fn comment_id(query_id: &str) -> String {
    query_id.replace(|c: char| !c.is_ascii_alphanumeric(), "-")
}

/// A table that a statement reads.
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
