//! MySQL and MariaDB, read through their text protocol.
//!
//! [`connect`] is the entry point. This crate knows no other engine, and nothing of placement.

mod connection;
mod costs;
mod dialect;
mod discover;
mod driver;
mod foreign_keys;
mod functions;
mod login;
mod rows;
mod session;
mod statistics;
mod types;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use tributary_catalog::Costs;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Namespaces, Ping, Read, SourceError, TableSelection,
};
use tributary_connector_common::EngineConfig;
use tributary_crds::{ColumnTypes, DatabaseSpec};
use tributary_ir::Dialect;

use crate::session::Server;

struct Mysql {
    name: String,
    server: Arc<Server>,
    database: String,
    column_types: ColumnTypes,
}

/// Makes the connector, without any I/O.
pub fn connect(
    spec: &DatabaseSpec,
    engine: &EngineConfig,
) -> Result<Arc<dyn Connector>, SourceError> {
    let login =
        login::Login::new(spec, engine.secrets).map_err(|failure| failure.of(engine.name))?;
    Ok(Arc::new(Mysql {
        name: engine.name.to_owned(),
        server: Arc::new(Server::new(login, engine)),
        database: spec.database.clone(),
        column_types: spec.column_types.clone(),
    }))
}

#[async_trait]
impl Connector for Mysql {
    async fn version(&self) -> Result<String, SourceError> {
        let version = self.server.select::<String>("SELECT version()").await;
        Ok(version.map_err(|failure| failure.of(&self.name))?.concat())
    }

    async fn ping(&self, _depth: Ping) -> Result<(), SourceError> {
        self.server.ping().await.map_err(|failure| failure.of(&self.name))
    }

    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        // Asking for names alone opens no table.
        let query = "SELECT table_schema, table_name FROM information_schema.tables \
            WHERE table_schema NOT IN ('information_schema', 'mysql', 'performance_schema', 'sys')";
        let listed = self.server.select(query).await.map_err(|failure| failure.of(&self.name))?;
        Ok(Namespaces::new([self.database.clone()], listed))
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        let database = selection.namespace.unwrap_or(&self.database);
        let discovered = discover::discover(&self.server, database, selection, &self.column_types);
        discovered.await.map_err(|failure| failure.of(&self.name))
    }

    fn costs(&self) -> Costs {
        costs::typical()
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(dialect::MysqlDialect)
    }

    fn lock_timeout(&self) -> Duration {
        self.server.lock_timeout.whole()
    }

    async fn max_statement_bytes(&self) -> Result<usize, SourceError> {
        self.server.max_statement_bytes().await.map_err(|failure| failure.of(&self.name))
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let name = self.name.clone();
        let batches = rows::read(&self.server, &read).await.map_err(|failure| failure.of(&name))?;
        Ok(batches.map_err(move |failure| failure.of(&name)).boxed())
    }
}
