//! Fetches parts of a file, and only from the version that was listed.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use bytes::Bytes;
use object_store::{
    Error, GetOptions, OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta, ObjectStoreExt, coalesce_ranges,
};
use tributary_connector_api::{Fault, SourceError};

use super::{Store, local, under, version};

impl Store {
    /// Looks a planned file up again, to restore the inode that is lost when a plan is sent to a
    /// worker.
    pub(crate) async fn identify(&self, listed: &ObjectMeta) -> Result<ObjectMeta, SourceError> {
        let (Some(root), None) = (&self.local, &listed.e_tag) else { return Ok(listed.clone()) };
        let path = self.unmounted(&listed.location)?;
        let found = local::file(under(root, path)).await;
        let found = found.filter(|found| version::is_same_file(listed, found));
        Ok(ObjectMeta { e_tag: found.ok_or_else(|| self.changed(path))?.e_tag, ..listed.clone() })
    }

    pub(crate) async fn ranges(
        &self,
        listed: &ObjectMeta,
        ranges: Vec<Range<u64>>,
    ) -> Result<Vec<Bytes>, SourceError> {
        let path = self.unmounted(&listed.location)?;
        if ranges.iter().any(|range| range.start > range.end || range.end > listed.size) {
            let why = format!("{} refers to bytes past its own end", self.show(path));
            return Err(self.error(Fault::Value, why));
        }
        let Some(root) = &self.local else {
            let fetch = |range| self.remote_range(listed, range);
            return coalesce_ranges(&ranges, fetch, OBJECT_STORE_COALESCE_DEFAULT).await;
        };
        let (file, listed) = (under(root, path), listed.clone());
        let read = tokio::task::spawn_blocking(move || local_ranges(&file, &listed, &ranges));
        let read = read.await.unwrap_or_else(|error| Err(error.into()));
        read.map_err(|error| self.local_failure(path, &error))?.ok_or_else(|| self.changed(path))
    }

    pub(super) async fn remote_range(
        &self,
        listed: &ObjectMeta,
        range: Range<u64>,
    ) -> Result<Bytes, SourceError> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let path = self.unmounted(&listed.location)?;
        let inner = self.inner_path(path)?;
        let is_same = |found: &ObjectMeta| {
            version::is_same_object(listed, &version::of_object(found.clone()))
        };
        let bytes =
            match self.inner.get_opts(&inner, GetOptions::new().with_range(Some(range))).await {
                Ok(found) if is_same(&found.meta) => found.bytes().await,
                Ok(_) | Err(Error::NotFound { .. }) => return Err(self.changed(path)),
                Err(error) => Err(error),
            };
        match bytes.map_err(|error| self.failure(path, &error)) {
            // The server refuses a range that a shorter version does not reach.
            Err(failure)
                if failure.fault != Fault::Unavailable
                    && self.inner.head(&inner).await.is_ok_and(|found| !is_same(&found)) =>
            {
                Err(self.changed(path))
            }
            outcome => outcome,
        }
    }
}

/// `None` if the file is not the listed version. The version is checked after the read, so that no
/// write goes unseen.
fn local_ranges(
    path: &std::path::Path,
    listed: &ObjectMeta,
    ranges: &[Range<u64>],
) -> io::Result<Option<Vec<Bytes>>> {
    let file = File::open(path)?;
    let read = |range: &Range<u64>| {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        file.read_exact_at(&mut bytes, range.start).map(|()| Bytes::from(bytes))
    };
    let parts: io::Result<Vec<_>> = ranges.iter().map(read).collect();
    version::is_same_file(listed, &version::of_file(&file.metadata()?)).then_some(parts).transpose()
}
