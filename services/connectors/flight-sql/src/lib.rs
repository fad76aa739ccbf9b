//! Any server that speaks Arrow Flight SQL, another Tributary included.

mod client;
mod costs;
mod dialect;
mod discover;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::Field;
use futures::{StreamExt, TryStreamExt};
use tributary_catalog::{CATALOG_NAME, Costs};
use tributary_crds::{Secrets, ServiceSpec};
use tributary_ir::Dialect;

use client::Client;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, Read, SourceError, TableSelection,
};
use tributary_connector_common::arrow_types::{plain, widen};
use tributary_connector_common::failure::Failure;

pub struct FlightSql {
    name: String,
    client: Client,
    /// False until the server has said so, which leaves only what is safe anywhere.
    is_tributary: AtomicBool,
}

impl FlightSql {
    pub fn new(name: &str, spec: &ServiceSpec, secrets: &Secrets) -> Result<Self, SourceError> {
        let client = Client::new(spec, secrets).map_err(|failure| failure.of(name))?;
        Ok(Self { name: name.to_owned(), client, is_tributary: AtomicBool::new(false) })
    }
}

#[async_trait]
impl Connector for FlightSql {
    async fn version(&self) -> Result<String, SourceError> {
        let identity = discover::identity(&self.client).await;
        let (product, version) = identity.map_err(|failure| failure.of(&self.name))?;
        self.is_tributary.store(product == CATALOG_NAME, Ordering::Relaxed);
        Ok(format!("{product} {version}").trim().to_owned())
    }

    async fn discover(&self, scope: TableSelection<'_>) -> Result<Discovered, SourceError> {
        discover::tables(&self.client, scope).await.map_err(|failure| failure.of(&self.name))
    }

    fn costs(&self) -> Costs {
        costs::typical()
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        dialect::choose(self.is_tributary.load(Ordering::Relaxed))
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let name = self.name.clone();
        let batches = self.client.query(&read.text).await.map_err(|failure| failure.of(&name))?;
        let batches = batches.map(move |batch| conform(&batch?, &read));
        Ok(batches.map_err(move |failure| failure.of(&name)).boxed())
    }
}

/// Gives a batch the schema that the plan expects.
fn conform(batch: &RecordBatch, read: &Read) -> Result<RecordBatch, Failure> {
    let columns = read.schema.fields().iter().zip(batch.columns()).enumerate();
    let columns = columns.map(|(at, (field, values))| {
        convert(values, field).map_err(|why| {
            let origin = read.origins.get(at).unwrap_or(field.name());
            Failure::new(Fault::Value, format!("{origin} {why}"))
        })
    });
    let shape = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(
        read.schema.clone(),
        columns.collect::<Result<_, _>>()?,
        &shape,
    )
    .map_err(|error| Failure::new(Fault::Value, error))
}

fn convert(values: &ArrayRef, field: &Field) -> Result<ArrayRef, String> {
    let (sent, wanted) = (plain(values.data_type()), field.data_type());
    // The cast fails on a value that is out of range, but it would round one.
    let scale =
        |of: &_| tributary_connector_common::arrow_types::digits(of).map(|(_, scale)| scale);
    let keeps_places = scale(&sent).zip(scale(wanted)).is_some_and(|(sent, wanted)| sent <= wanted);
    if !keeps_places && widen(&sent, &plain(wanted)) != Some(plain(wanted)) {
        return Err(format!("came as {sent}, and was {wanted} at the DataSource's last refresh"));
    }
    cast_with_options(values, wanted, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(|error| format!("cannot be read as {wanted}: {error}"))
}
