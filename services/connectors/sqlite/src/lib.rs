//! SQLite files. Each statement opens the file anew, read-only, on a thread of its own.
//!
//! [`connect`] is the entry point. This crate knows no other engine, and nothing of placement.

mod costs;
mod details;
mod dialect;
mod discover;
mod expressions;
mod file;
mod locks;
mod open;
mod stamps;
mod statistics;
mod types;
mod values;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use futures::{StreamExt, TryStreamExt, stream};
use rusqlite::Connection;
use tributary_catalog::Costs;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, Read, SourceError, TableSelection,
};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::{Batcher, Value};
use tributary_connector_common::{EngineConfig, LockTimeout};
use tributary_crds::SqliteSpec;
use tributary_ir::Dialect;

use crate::file::{Results, failure};
pub use crate::types::declared as declared_type;
pub use crate::values::decoder;

struct Sqlite {
    name: String,
    spec: SqliteSpec,
    lock_timeout: LockTimeout,
}

/// Makes the connector, without any I/O.
pub fn connect(
    spec: &SqliteSpec,
    engine: &EngineConfig,
) -> Result<Arc<dyn Connector>, SourceError> {
    let lock_timeout = LockTimeout::new(engine.lock_timeout);
    Ok(Arc::new(Sqlite { name: engine.name.to_owned(), spec: spec.clone(), lock_timeout }))
}

impl Sqlite {
    async fn ask<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Connection, &Results<T>) -> Result<T, ConnectorError> + Send + 'static,
    ) -> Result<T, SourceError> {
        let mut answers =
            file::spawn(&self.spec.path, self.lock_timeout.step(), move |connection, results| {
                results.send(work(connection, results)?)
            });
        let answer = answers.next().await.unwrap_or_else(|| Err(file::stopped()));
        answer.map_err(|failure| failure.of(&self.name))
    }
}

#[async_trait]
impl Connector for Sqlite {
    async fn version(&self) -> Result<String, SourceError> {
        let names = self.ask(|connection, _| discover::list(connection)).await;
        names.map(|_| rusqlite::version().to_owned())
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        if let Some(schema) = selection.namespace.filter(|&schema| schema != "main") {
            let problem = format!("a SQLite file has no schema \"{schema}\"; leave the schema out");
            return Err(SourceError::new(&self.name, Fault::Misconfigured, problem));
        }
        let mut listed = self.ask(|connection, _| discover::list(connection)).await?;
        listed.retain(|table| (selection.wants)(&table.name));
        let column_types = self.spec.column_types.clone();
        self.ask(move |connection, results| {
            discover::describe(connection, &listed, &column_types, || results.is_wanted())
        })
        .await
    }

    fn costs(&self) -> Costs {
        costs::typical()
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(dialect::SqliteDialect)
    }

    fn lock_timeout(&self) -> Duration {
        self.lock_timeout.whole()
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let name = self.name.clone();
        let batches =
            file::spawn(&self.spec.path, self.lock_timeout.step(), move |connection, results| {
                run(connection, &read, results)
            });
        let mut batches = batches.map_err(move |failure| failure.of(&name)).fuse();
        // The caller can wait longer for a lock only if this call is what fails.
        let first = batches.try_next().await?;
        Ok(stream::iter(first.map(Ok)).chain(batches).boxed())
    }
}

fn run(
    connection: &Connection,
    read: &Read,
    to: &Results<RecordBatch>,
) -> Result<(), ConnectorError> {
    let mut batcher = Batcher::new(read, values::decoder)?;
    let mut statement = connection.prepare(&read.request.text()).map_err(failure)?;
    let mut rows = statement.query([]).map_err(failure)?;
    let flush = |batcher: &mut Batcher| batcher.finish()?.map_or(Ok(()), |batch| to.send(batch));
    while let Some(row) = rows.next().map_err(failure)? {
        let mut bytes = 0;
        for column in 0..batcher.width() {
            let value = values::value(row.get_ref(column).map_err(failure)?);
            bytes += value.map_or(0, Value::size);
            batcher.push(column, value)?;
        }
        batcher.end_row(bytes);
        if batcher.is_full() {
            flush(&mut batcher)?;
        }
    }
    flush(&mut batcher)
}
