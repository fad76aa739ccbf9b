//! Any server that speaks Arrow Flight SQL, another Tributary included.
//!
//! [`connect`] is the entry point. This crate knows no other engine, and nothing of placement.

mod client;
mod costs;
mod dialect;
mod discover;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use tributary_catalog::{CATALOG_NAME, Costs};
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Namespaces, Ping, Read, SourceError, TableSelection,
};
use tributary_connector_common::EngineConfig;
use tributary_connector_common::conform::{conform, exact_cast};
use tributary_crds::ServiceSpec;
use tributary_ir::Dialect;

use client::Client;
pub use dialect::dialect_for;

struct FlightSql {
    name: String,
    client: Client,
    /// False until the server says that it is a Tributary. Until then it gets the cautious dialect.
    is_tributary: AtomicBool,
}

/// Makes the connector, without any I/O.
pub fn connect(
    spec: &ServiceSpec,
    engine: &EngineConfig,
) -> Result<Arc<dyn Connector>, SourceError> {
    let client = Client::new(spec, engine.secrets).map_err(|failure| failure.of(engine.name))?;
    let is_tributary = AtomicBool::new(false);
    Ok(Arc::new(FlightSql { name: engine.name.to_owned(), client, is_tributary }))
}

#[async_trait]
impl Connector for FlightSql {
    async fn version(&self) -> Result<String, SourceError> {
        let identity = discover::identity(&self.client).await;
        let (product, version) = identity.map_err(|failure| failure.of(&self.name))?;
        self.is_tributary.store(product == CATALOG_NAME, Ordering::Relaxed);
        Ok(format!("{product} {version}").trim().to_owned())
    }

    async fn ping(&self, _depth: Ping) -> Result<(), SourceError> {
        discover::identity(&self.client).await.map(drop).map_err(|failure| failure.of(&self.name))
    }

    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        discover::namespaces(&self.client).await.map_err(|failure| failure.of(&self.name))
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        discover::tables(&self.client, selection).await.map_err(|failure| failure.of(&self.name))
    }

    fn costs(&self) -> Costs {
        costs::typical()
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        dialect_for(self.is_tributary.load(Ordering::Relaxed))
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let name = self.name.clone();
        let batches = self.client.query(&read.request.text()).await;
        let batches = batches.map_err(|failure| failure.of(&name))?;
        let batches = batches.map(move |batch| conform(&batch?, &read, exact_cast));
        Ok(batches.map_err(move |failure| failure.of(&name)).boxed())
    }
}
