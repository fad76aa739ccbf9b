//! The store as DataFusion sees it: it can fetch bytes from under the root, and do nothing else.

use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

use super::Store;
use crate::{Fault, SourceError};

fn wrap(error: SourceError) -> Error {
    Error::Generic { store: "files", source: Box::new(error) }
}

fn refused<T>() -> Result<T> {
    Err(Error::NotSupported { source: "an engine's files can only be read".into() })
}

impl Store {
    /// The path from the root of a location that DataFusion uses.
    pub(super) fn unmounted<'a>(&self, location: &'a Path) -> Result<&'a str, SourceError> {
        let rest = location.as_ref().strip_prefix(&self.engine);
        rest.and_then(|rest| rest.strip_prefix('/').or(rest.is_empty().then_some(rest)))
            .ok_or_else(|| self.error(Fault::Statement, format!("{location} is outside its root")))
    }
}

#[async_trait]
impl ObjectStore for Store {
    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        let path = self.unmounted(location).map_err(wrap)?;
        let result = self.inner.get_opts(&self.inner_path(path).map_err(wrap)?, options).await;
        result.map_err(|error| wrap(self.failure(path, &error)))
    }

    async fn get_ranges(&self, location: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let path = self.unmounted(location).map_err(wrap)?;
        let result = self.inner.get_ranges(&self.inner_path(path).map_err(wrap)?, ranges).await;
        result.map_err(|error| wrap(self.failure(path, &error)))
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        refused()
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        refused()
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        stream::iter([refused()]).boxed()
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        stream::iter([refused()]).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        refused()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        refused()
    }
}
