//! Gives DataFusion's scan a file's footer and bytes.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileScanConfig, FileScanConfigBuilder, ParquetFileMetrics, ParquetFileReaderFactory,
    ParquetSource,
};
use datafusion::execution::cache::cache_manager::FileMetadataCache;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet};
use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};
use object_store::ObjectMeta;
use tributary_connector_api::SourceError;

use super::adapter::AdapterFactory;
use super::footer;
use crate::store::Store;

pub(crate) fn with_our_reader(
    store: &Arc<Store>,
    scan: FileScanConfig,
    runtime: &RuntimeEnv,
) -> Result<FileScanConfig> {
    let source = scan.file_source().downcast_ref::<ParquetSource>().cloned();
    let source = source.ok_or_else(|| internal_datafusion_err!("the scan is not of Parquet"))?;
    let cache = runtime.cache_manager.get_file_metadata_cache();
    let readers = Arc::new(ReaderFactory { store: store.clone(), cache });
    Ok(FileScanConfigBuilder::from(scan)
        .with_source(Arc::new(source.with_parquet_file_reader_factory(readers)))
        .with_expr_adapter(Some(Arc::new(AdapterFactory)))
        .build())
}

#[derive(Clone)]
struct ReaderFactory {
    store: Arc<Store>,
    cache: Arc<FileMetadataCache>,
}

impl fmt::Debug for ReaderFactory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReaderFactory").finish_non_exhaustive()
    }
}

impl ParquetFileReaderFactory for ReaderFactory {
    fn create_reader(
        &self,
        partition: usize,
        file: PartitionedFile,
        _footer_size: Option<usize>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Result<Box<dyn AsyncFileReader + Send>> {
        let (Self { store, cache }, listed) = (self.clone(), file.object_meta);
        let metrics = ParquetFileMetrics::new(partition, listed.location.as_ref(), metrics);
        Ok(Box::new(Reader { store, cache, listed, bytes_scanned: metrics.bytes_scanned }))
    }
}

struct Reader {
    store: Arc<Store>,
    cache: Arc<FileMetadataCache>,
    listed: ObjectMeta,
    bytes_scanned: Count,
}

pub(super) fn external(error: SourceError) -> ParquetError {
    ParquetError::External(Box::new(error))
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        self.get_byte_ranges(vec![range])
            .map_ok(|mut parts| parts.pop().unwrap_or_default())
            .boxed()
    }

    fn get_byte_ranges(
        &mut self,
        ranges: Vec<Range<u64>>,
    ) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        async move {
            let parts = self.store.ranges(&self.listed, ranges).await.map_err(external)?;
            self.bytes_scanned.add(parts.iter().map(Bytes::len).sum());
            Ok(parts)
        }
        .boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        async move {
            self.listed = self.store.identify(&self.listed).await?;
            footer::fetch(&self.store, &self.listed, Some(self.cache.as_ref())).await
        }
        .map_err(external)
        .boxed()
    }
}
