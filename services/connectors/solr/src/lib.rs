//! Solr: each collection or alias, or each core of a standalone server, is a table.
//!
//! [`connect`] is the entry point. This crate knows no other engine, and nothing of placement.

mod aliases;
mod analysis;
mod client;
mod collection;
mod costs;
mod dialect;
mod discover;
mod locator;
mod query;
mod read;

use std::sync::Arc;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use tributary_catalog::Costs;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Ping, Read, SourceError, TableSelection,
};
use tributary_connector_common::EngineConfig;
use tributary_crds::ServiceSpec;
use tributary_ir::Dialect;

use client::Client;

struct Solr {
    name: String,
    client: Client,
}

/// Makes the connector, without any I/O.
pub fn connect(
    spec: &ServiceSpec,
    engine: &EngineConfig,
) -> Result<Arc<dyn Connector>, SourceError> {
    let client = Client::new(spec, engine.secrets).map_err(|failure| failure.of(engine.name))?;
    Ok(Arc::new(Solr { name: engine.name.to_owned(), client }))
}

#[async_trait]
impl Connector for Solr {
    async fn version(&self) -> Result<String, SourceError> {
        let system =
            discover::system(&self.client).await.map_err(|failure| failure.of(&self.name))?;
        Ok(system["lucene"]["solr-spec-version"].as_str().unwrap_or("Solr").to_owned())
    }

    async fn ping(&self, _depth: Ping) -> Result<(), SourceError> {
        self.version().await.map(drop)
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        discover::tables(&self.client, selection).await.map_err(|failure| failure.of(&self.name))
    }

    fn costs(&self) -> Costs {
        costs::typical()
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(dialect::SolrDialect)
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let name = self.name.clone();
        let batches = read::stream(self.client.clone(), read).await;
        let batches = batches.map_err(|failure| failure.of(&name))?;
        Ok(batches.map_err(move |failure| failure.of(&name)).boxed())
    }
}
