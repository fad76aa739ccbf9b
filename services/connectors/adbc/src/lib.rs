//! Any database that has an ADBC driver.
//!
//! [`drivers`] finds the library, [`settings`] decides what it may be told, and [`sessions`] calls it
//! on threads of their own. What differs from one database to the next is a [`Product`].
//!
//! [`connect`] is the entry point. This crate knows nothing of placement.

mod dialect;
mod discover;
mod drivers;
mod duckdb;
mod generic;
mod guard;
mod nested;
mod postgres;
mod product;
mod sessions;
mod settings;
mod sqlite;
mod values;

use std::sync::Arc;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use tributary_catalog::Costs;
use tributary_connector_api::{
    BatchStream, Connector, DEFAULT_LOCK_TIMEOUT, Discovered, Fault, Namespaces, Read, SourceError,
    TableSelection,
};
use tributary_connector_common::EngineConfig;
use tributary_crds::{AdbcSpec, EmbeddedDatabase};
use tributary_ir::Dialect;

pub use drivers::set_driver_folders;
pub use guard::forbid_driver_files;
use product::Product;
use sessions::Sessions;
use settings::Settings;

/// Snowflake and BigQuery take statements of about 1 MB.
const MAX_STATEMENT_BYTES: usize = 900_000;

struct Adbc {
    product: Arc<dyn Product>,
    sessions: Arc<Sessions>,
    lock_timeout: std::time::Duration,
}

/// Makes the connector, without any I/O. The driver is loaded at its first use.
pub fn connect(spec: &AdbcSpec, engine: &EngineConfig) -> Result<Arc<dyn Connector>, SourceError> {
    let settings = Settings::new(spec, engine.secrets)
        .map_err(|why| SourceError::new(engine.name, Fault::Misconfigured, why))?;
    let product: Arc<dyn Product> = match spec.embedded() {
        Some(EmbeddedDatabase::DuckDb) => Arc::new(duckdb::DuckDb),
        Some(EmbeddedDatabase::Sqlite) => Arc::new(sqlite::Sqlite),
        None => Arc::new(generic::Generic::for_driver(&spec.driver)),
    };
    let sessions = Arc::new(Sessions::new(engine, settings, product.clone()));
    let lock_timeout = engine.lock_timeout.unwrap_or(DEFAULT_LOCK_TIMEOUT);
    Ok(Arc::new(Adbc { product, sessions, lock_timeout }))
}

#[async_trait]
impl Connector for Adbc {
    async fn version(&self) -> Result<String, SourceError> {
        self.sessions.ask(discover::version).await
    }

    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        self.sessions.ask(discover::namespaces).await
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        let (product, namespace) = (self.product.clone(), selection.namespace.map(str::to_owned));
        let list = move |it: &mut _| discover::list(it, &*product, namespace.as_deref());
        let mut listed = self.sessions.ask(list).await?;
        listed.retain(|it| (selection.wants)(&it.table.name));
        let product = self.product.clone();
        let describe = move |it: &mut _| discover::describe(it, &*product, listed);
        let mut discovered: Discovered = self.sessions.ask(describe).await?;
        for why in discovered.unreadable.values_mut() {
            *why = self.sessions.settings.redacted(std::mem::take(why));
        }
        Ok(discovered)
    }

    fn costs(&self) -> Costs {
        self.product.costs()
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        self.product.dialect()
    }

    fn lock_timeout(&self) -> std::time::Duration {
        self.lock_timeout
    }

    async fn max_statement_bytes(&self) -> Result<usize, SourceError> {
        Ok(MAX_STATEMENT_BYTES)
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let product = self.product.clone();
        let mut batches = self.sessions.run(move |session, send| {
            session.query(&read.request.text(), |batch| send(product.conform(&batch, &read)?))
        });
        // The caller can wait longer for a lock only if this call is what fails.
        let first = batches.try_next().await?;
        Ok(stream::iter(first.map(Ok)).chain(batches).boxed())
    }
}
