//! Parquet tables: described from their footers, and scanned by DataFusion.
//!
//! DataFusion believes whatever a file says, so it gets each one through our [`reader`]. That
//! fetches the [`footer`], with its [`thrift`] made regular and its wrong claims taken out by
//! [`correct`]. Values that would still be misread are mended as they are decoded, by [`adapter`].

mod adapter;
mod calendar;
mod conform;
mod correct;
mod describe;
mod footer;
mod mapped;
mod provider;
mod reader;
mod thrift;

use std::error::Error;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, TimeUnit};
use datafusion::common::Statistics;
use datafusion::datasource::physical_plan::parquet::Int96Coercer;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::error::DataFusionError;
use datafusion::execution::cache::cache_manager::FileMetadataCache;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::file::metadata::ParquetMetaData;
use futures::{StreamExt, TryStreamExt, stream};
use tributary_connector_api::{Fault, SourceError};

use super::layout::File;
use super::store::Store;
pub(super) use describe::describe;
pub(super) use mapped::{MappedFile, Wanted, restated};
pub(super) use provider::Provider;
pub(super) use reader::with_our_reader;

const FOOTERS_AT_ONCE: usize = 16;

/// A file together with its footer.
struct Footer {
    file: File,
    metadata: Arc<ParquetMetaData>,
    schema: Schema,
}

impl Footer {
    async fn fetch(
        store: &Store,
        file: &File,
        cache: Option<Arc<FileMetadataCache>>,
    ) -> Result<Self, DataFusionError> {
        let metadata = footer::fetch(store, &file.meta, cache.as_deref()).await?;
        let stored = metadata.file_metadata();
        let schema = parquet_to_arrow_schema(stored.schema_descr(), stored.key_value_metadata())?;
        // In nanoseconds, Spark's timestamps would wrap around after the year 2262.
        let coerced = Int96Coercer::new(stored.schema_descr(), &schema, &TimeUnit::Microsecond);
        let schema = coerced.coerce().unwrap_or(schema);
        Ok(Self { file: file.clone(), metadata, schema })
    }

    async fn fetch_all(
        store: &Store,
        files: Vec<File>,
        cache: Option<Arc<FileMetadataCache>>,
    ) -> Result<Vec<Self>, SourceError> {
        let cache = &cache;
        let fetch = |file: File| async move {
            let footer = Self::fetch(store, &file, cache.clone()).await;
            footer.map_err(|error| blame(store, &file.shown, &error))
        };
        stream::iter(files).map(fetch).buffered(FOOTERS_AT_ONCE).try_collect().await
    }

    /// Only the row count is exact. Writers cut bounds short and leave NaN out of them, so an
    /// answer must never be taken from one.
    fn statistics(&self, schema: &Arc<Schema>) -> Statistics {
        let found = DFParquetMetadata::statistics_from_parquet_metadata(&self.metadata, schema);
        let found = found.unwrap_or_else(|_| Statistics::new_unknown(schema));
        Statistics { num_rows: found.num_rows, ..found.to_inexact() }
    }
}

/// The store's error if there was one. Otherwise the error is blamed on the file's content.
fn blame(store: &Store, shown: &str, error: &(dyn Error + 'static)) -> SourceError {
    let mut causes = std::iter::successors(Some(error), |error| (*error).source());
    causes.find_map(|cause| cause.downcast_ref::<SourceError>()).cloned().unwrap_or_else(|| {
        store.error(Fault::Value, format!("{shown} is not readable Parquet: {error}"))
    })
}
