//! Fetches a file's footer and page index, or finds them in the cache.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::datasource::physical_plan::parquet::metadata::CachedParquetMetaData;
use datafusion::execution::cache::cache_manager::{CachedFileMetadataEntry, FileMetadataCache};
use datafusion::parquet::arrow::async_reader::MetadataFetch;
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::{
    FooterTail, PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader,
};
use futures::FutureExt;
use futures::future::BoxFuture;
use object_store::ObjectMeta;
use tributary_connector_api::{Fault, SourceError};

use super::reader::external;
use super::{blame, correct, thrift};
use crate::store::Store;

const USUAL_FOOTER_BYTES: u64 = 64 << 10;

/// Only scans use the cache, and only they need the page index.
pub(super) async fn fetch(
    store: &Store,
    listed: &ObjectMeta,
    cache: Option<&FileMetadataCache>,
) -> Result<Arc<ParquetMetaData>, SourceError> {
    if let Some(entry) = cache.and_then(|cache| cache.get(&listed.location))
        && entry.meta == *listed
        && let Some(cached) = entry.file_metadata.as_any().downcast_ref::<CachedParquetMetaData>()
    {
        return Ok(cached.parquet_metadata().clone());
    }
    let shown = store.show(store.unmounted(&listed.location)?);
    let blame = |error: ParquetError| blame(store, &shown, &error);
    let mut tail = Tail::new(store, listed).await?;
    let metadata = tail.footer().await.map_err(blame)?;
    let metadata = correct::footer(metadata, store.engine(), &shown).map_err(blame)?;
    let Some(cache) = cache else { return Ok(Arc::new(metadata)) };

    let metadata = Arc::new(match tail.with_page_index(metadata.clone()).await.map_err(blame) {
        // The index only saves work, so a file can be read without one that is malformed.
        Err(error) if error.fault == Fault::Value => {
            correct::without_page_index(metadata).map_err(blame)?
        }
        indexed => indexed?,
    });
    let cached = Arc::new(CachedParquetMetaData::new(metadata.clone()));
    cache.put(&listed.location, CachedFileMetadataEntry::new(listed.clone(), cached));
    Ok(metadata)
}

/// The last bytes of a file, which usually hold the whole footer.
struct Tail<'a> {
    store: &'a Store,
    listed: &'a ObjectMeta,
    start: u64,
    bytes: Bytes,
}

impl<'a> Tail<'a> {
    async fn new(store: &'a Store, listed: &'a ObjectMeta) -> Result<Self, SourceError> {
        let range = listed.size.saturating_sub(USUAL_FOOTER_BYTES)..listed.size;
        let start = range.start;
        let bytes = store.ranges(listed, vec![range]).await?.pop().unwrap_or_default();
        Ok(Self { store, listed, start, bytes })
    }

    async fn footer(&mut self) -> Result<ParquetMetaData> {
        let short = || ParquetError::General("it is shorter than its footer".into());
        let last = self.bytes.last_chunk().ok_or_else(short)?;
        let (tail, end) = (FooterTail::try_new(last)?, self.listed.size - last.len() as u64);
        if tail.is_encrypted_footer() {
            return Err(ParquetError::General("it is encrypted".into()));
        }
        let start = end.checked_sub(tail.metadata_length() as u64).ok_or_else(short)?;
        let regular = thrift::normalize(&self.range(start..end).await?);
        let malformed = || ParquetError::General("its footer is malformed".into());
        ParquetMetaDataReader::decode_metadata(&regular.ok_or_else(malformed)?)
    }

    async fn with_page_index(self, metadata: ParquetMetaData) -> Result<ParquetMetaData> {
        let mut reader = ParquetMetaDataReader::new_with_metadata(metadata)
            .with_page_index_policy(PageIndexPolicy::Optional);
        reader.load_page_index(self).await?;
        reader.finish()
    }

    async fn range(&self, range: Range<u64>) -> Result<Bytes> {
        let held = self.start..=self.start + self.bytes.len() as u64;
        if held.contains(&range.start) && (range.start..=*held.end()).contains(&range.end) {
            let at = |offset| (offset - self.start) as usize;
            return Ok(self.bytes.slice(at(range.start)..at(range.end)));
        }
        let mut parts = self.store.ranges(self.listed, vec![range]).await.map_err(external)?;
        Ok(parts.pop().unwrap_or_default())
    }
}

impl MetadataFetch for Tail<'_> {
    fn fetch(&mut self, range: Range<u64>) -> BoxFuture<'_, Result<Bytes>> {
        self.range(range).boxed()
    }
}
