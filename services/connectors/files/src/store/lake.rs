//! What a lake table needs of a store: its metadata, and the files that the metadata names.

use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use chrono::DateTime;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{Error, GetOptions, ObjectMeta, ObjectStoreExt};
use tributary_connector_api::{Fault, SourceError};
use tributary_lake::{Storage, StoredFile};

use super::{Store, join, local, under};

impl Store {
    /// A file as a plan names it. A lake never rewrites a file, so its version is left open.
    pub(crate) fn planned(&self, path: &str, size: u64) -> Result<ObjectMeta, SourceError> {
        self.inner_path(path)?;
        let location = Path::parse(join(&self.engine, path));
        let location = location.map_err(|error| self.failure(path, &error.into()))?;
        let last_modified = DateTime::UNIX_EPOCH;
        Ok(ObjectMeta { location, last_modified, size, e_tag: None, version: None })
    }

    /// A file that a snapshot lists, ready for [`Self::ranges`].
    pub(crate) async fn listed(&self, path: &str, size: u64) -> Result<ObjectMeta, SourceError> {
        if self.is_local() {
            return Ok(self.object(path).await?.ok_or_else(|| self.changed(path))?.meta);
        }
        // Footers are cached by path and tag, and a catalog's tables may be in several buckets.
        Ok(ObjectMeta { e_tag: Some(self.shown.clone()), ..self.planned(path, size)? })
    }

    /// `None` if there is no such file. Opening a local one that is a pipe would wait for ever.
    async fn existing(&self, path: &str) -> Result<Option<Path>, SourceError> {
        let inner = self.inner_path(path)?;
        Ok(match &self.local {
            Some(root) => local::file(under(root, path)).await.map(|_| inner),
            None => Some(inner),
        })
    }

    fn unless_missing<T>(
        &self,
        path: &str,
        outcome: Result<T, Error>,
    ) -> Result<Option<T>, SourceError> {
        match outcome {
            Err(Error::NotFound { .. }) => Ok(None),
            other => other.map(Some).map_err(|error| self.failure(path, &error)),
        }
    }
}

/// A location in the form in which an engine's path is written.
pub(crate) fn normalized(location: &str) -> String {
    match location.split_once(':') {
        Some(("file", path)) => format!("/{}", path.trim_start_matches('/')),
        Some(("s3a" | "s3n", rest)) => format!("s3:{rest}"),
        Some(("gcs", rest)) => format!("gs:{rest}"),
        // As in `abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH`.
        Some(("abfs" | "abfss" | "wasb" | "wasbs", rest)) => {
            let rest = rest.trim_start_matches('/');
            let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
            format!("az://{}/{path}", host.split('@').next().unwrap_or(host))
        }
        _ => location.to_owned(),
    }
}

fn stored(meta: ObjectMeta) -> StoredFile {
    let name = meta.location.filename().unwrap_or_default().to_owned();
    StoredFile {
        name,
        size: meta.size,
        modified: meta.last_modified.timestamp_millis(),
        tag: meta.e_tag,
    }
}

#[async_trait]
impl Storage for Store {
    async fn list(&self, folder: &str, after: &str) -> Result<Vec<StoredFile>, SourceError> {
        let inner = self.inner_path(folder)?;
        let listed = match after {
            _ if self.is_local() => {
                self.inner.list_with_delimiter(Some(&inner)).await.map(|it| it.objects)
            }
            "" => self.inner.list(Some(&inner)).try_collect().await,
            _ => {
                let offset = self.inner_path(&join(folder, after))?;
                self.inner.list_with_offset(Some(&inner), &offset).try_collect().await
            }
        };
        let listed: Vec<ObjectMeta> = listed.map_err(|error| self.failure(folder, &error))?;
        let depth = inner.parts().count() + 1;
        let files = listed.into_iter().filter(|meta| meta.location.parts().count() == depth);
        let mut files: Vec<_> = files.map(stored).filter(|it| it.name.as_str() > after).collect();
        files.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(files)
    }

    async fn head(&self, path: &str) -> Result<Option<StoredFile>, SourceError> {
        let Some(inner) = self.existing(path).await? else { return Ok(None) };
        self.unless_missing(path, self.inner.head(&inner).await.map(stored))
    }

    async fn read(
        &self,
        path: &str,
        range: Option<Range<u64>>,
    ) -> Result<Option<Bytes>, SourceError> {
        let Some(inner) = self.existing(path).await? else { return Ok(None) };
        if range.as_ref().is_some_and(Range::is_empty) {
            return Ok(Some(Bytes::new()));
        }
        let options = GetOptions::new().with_range(range);
        let bytes = async { self.inner.get_opts(&inner, options).await?.bytes().await };
        self.unless_missing(path, bytes.await)
    }

    fn resolve(&self, location: &str) -> Result<String, SourceError> {
        let whole = normalized(location);
        let below = |root: &str| {
            let rest = whole.strip_prefix(root.trim_end_matches('/'))?;
            (rest.is_empty() || rest.starts_with('/')).then(|| rest.trim_matches('/').to_owned())
        };
        // A writer may have named the folder that a link leads to.
        let real = || below(self.local.as_ref()?.canonicalize().ok()?.to_str()?);
        below(&self.shown).or_else(real).ok_or_else(|| {
            let bare = location.split('?').next().unwrap_or(location);
            let why = format!("a table's metadata names {bare}, which is outside {}", self.shown);
            self.error(Fault::Statement, why)
        })
    }

    fn show(&self, path: &str) -> String {
        Self::show(self, path)
    }

    fn error(&self, fault: Fault, message: String) -> SourceError {
        Self::error(self, fault, message)
    }
}
