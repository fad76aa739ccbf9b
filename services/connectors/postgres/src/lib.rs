//! PostgreSQL, read by `COPY` in its text format, or by a prepared statement for a lookup.
//!
//! For integers, numerics and strings, text takes the server less time than binary and about half
//! the bytes. It also keeps a column whose type has changed from being read as another value.
//! But a uuid or a timestamp is far longer as text, so rows with those travel in [`short_forms`].
//!
//! The connection is ours, built on `postgres-protocol`, so that a whole transaction takes one
//! round trip and rows are decoded where the socket left them.
//!
//! [`connect`] is the entry point. This crate knows no other engine, and nothing of placement.

mod abilities;
mod copy;
mod dialect;
mod discover;
mod expressions;
mod locks;
mod login;
mod lookup;
mod partitions;
mod prepared;
mod read;
mod replication;
mod scram;
mod server;
mod session;
mod settings;
mod shape;
mod short_forms;
mod snapshot;
mod staging;
mod statistics;
mod storage;
mod types;
mod values;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use tributary_catalog::Table;
use tributary_connector_api::change_log::ChangeLog;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Footprint, Namespaces, Ping, Read, Snapshot, SourceError,
    Staging, StorageWait, TableSelection,
};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::EngineConfig;
use tributary_crds::{ColumnTypes, DatabaseSpec};
use tributary_ir::Dialect;

use crate::copy::Batches;
use crate::server::Server;

struct Postgres {
    name: String,
    server: Arc<Server>,
    column_types: ColumnTypes,
    staging: Option<staging::Tables>,
    log: Arc<replication::Log>,
}

/// Makes the connector, without any I/O.
pub fn connect(
    spec: &DatabaseSpec,
    engine: &EngineConfig,
) -> Result<Arc<dyn Connector>, SourceError> {
    let name = engine.name;
    let login = login::Login::new(spec, engine.secrets).map_err(|failure| failure.of(name))?;
    let server = Arc::new(Server::new(login, engine));
    let staging = engine.staging.and_then(|it| it.schema.clone()).map(|schema| staging::Tables {
        engine: name.to_owned(),
        server: Arc::clone(&server),
        schema,
    });
    let column_types = spec.column_types.clone();
    let log = Arc::new(replication::Log::new(spec, engine, &server));
    Ok(Arc::new(Postgres { name: name.to_owned(), server, column_types, staging, log }))
}

#[async_trait]
impl Connector for Postgres {
    async fn version(&self) -> Result<String, SourceError> {
        let version = self.server.values("SELECT current_setting('server_version')").await;
        Ok(version.map_err(|failure| failure.of(&self.name))?.concat())
    }

    async fn ping(&self, depth: Ping) -> Result<(), SourceError> {
        self.server.ping(depth).await.map_err(|failure| failure.of(&self.name))
    }

    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        discover::namespaces(&self.server).await.map_err(|failure| failure.of(&self.name))
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        let discovered = discover::discover(&self.server, selection, &self.column_types).await;
        discovered.map_err(|failure| failure.of(&self.name))
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(dialect::PostgresDialect)
    }

    fn lock_timeout(&self) -> Duration {
        self.server.lock_timeout.whole()
    }

    fn db_system_name(&self) -> Option<&'static str> {
        Some("postgresql")
    }

    fn staging(&self) -> Option<&dyn Staging> {
        Some(self.staging.as_ref()?)
    }

    fn change_log(&self) -> Option<Arc<dyn ChangeLog>> {
        Some(Arc::clone(&self.log) as _)
    }

    async fn snapshot(
        &self,
        query_id: &str,
        statements: &[Footprint<'_>],
    ) -> Result<Option<Arc<dyn Snapshot>>, SourceError> {
        let held =
            snapshot::PostgresSnapshot::open(&self.name, &self.server, query_id, statements).await;
        Ok(Some(Arc::new(held.map_err(|failure| failure.of(&self.name))?)))
    }

    async fn storage_wait(
        &self,
        query_id: &str,
        table: &Table,
    ) -> Result<Option<StorageWait>, SourceError> {
        storage::wait(&self.server, query_id, table).await.map_err(|failure| failure.of(&self.name))
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let batches = match &read.snapshot {
            Some(token) => read::importing(&self.server, &read, token).await,
            None => lookup::read(&self.server, &read).await,
        };
        of_engine(batches, &self.name)
    }
}

fn of_engine(
    batches: Result<Batches, ConnectorError>,
    engine: &str,
) -> Result<BatchStream, SourceError> {
    let name = engine.to_owned();
    let batches = batches.map_err(|failure| failure.of(engine))?;
    Ok(batches.map_err(move |failure| failure.of(&name)).boxed())
}
