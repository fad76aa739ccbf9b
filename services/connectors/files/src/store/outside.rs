//! The folders around a path, even above the root. Only names are read there, never contents.

use std::path::PathBuf;

use futures::{StreamExt, TryStreamExt};
use itertools::Itertools;
use object_store::path::Path;
use tributary_connector_api::{Fault, SourceError};

use super::{Store, under};

/// One page of an S3 listing.
const MAX_NAMES: usize = 1000;

/// A folder that holds some path.
pub(crate) struct Ancestor {
    /// Its path as the user would write it.
    pub shown: String,
    /// The names that lead from this folder down to that path.
    pub down: Vec<String>,
    /// Its path in the file system, or in the bucket.
    place: PathBuf,
}

impl Store {
    /// The nearest comes first. A local link has both its own ancestors and those of its target.
    pub(crate) async fn ancestors(&self, path: &str) -> Result<Vec<Ancestor>, SourceError> {
        let (starts, scheme) = match &self.local {
            Some(root) => {
                let start = under(root, path);
                let target = tokio::fs::canonicalize(&start).await.ok();
                (std::iter::once(start).chain(target).dedup().collect(), String::new())
            }
            None => {
                let bucket = self.shown.split('/').take(3).join("/");
                (vec![PathBuf::from(self.inner_path(path)?.as_ref())], format!("{bucket}/"))
            }
        };
        let ancestor = |start: &PathBuf, place: &std::path::Path| {
            let down = start.iter().skip(place.iter().count());
            Ancestor {
                shown: format!("{scheme}{}", place.display()),
                down: down.map(|name| name.to_string_lossy().into_owned()).collect(),
                place: place.to_owned(),
            }
        };
        let all = starts
            .iter()
            .flat_map(|start| start.ancestors().skip(1).map(move |place| ancestor(start, place)));
        Ok(all.collect())
    }

    /// Some of the names in an ancestor's subfolder. There are none if it may not be listed: an
    /// engine needs no rights outside its root.
    pub(crate) async fn peek(
        &self,
        ancestor: &Ancestor,
        subfolder: &str,
    ) -> Result<Vec<String>, SourceError> {
        let folder = ancestor.place.join(subfolder);
        if self.is_local() {
            let list = move || {
                let entries = std::fs::read_dir(folder).into_iter().flatten().take(MAX_NAMES);
                entries.flatten().map(|it| it.file_name().to_string_lossy().into_owned()).collect()
            };
            let names = tokio::task::spawn_blocking(list).await;
            return names.map_err(|error| self.error(Fault::Statement, error));
        }
        let folder = Path::parse(folder.to_string_lossy());
        let folder = folder.map_err(|error| self.failure("", &error.into()))?;
        let objects = self.inner.list(Some(&folder)).take(MAX_NAMES);
        let names = objects.map_ok(|meta| meta.location.filename().unwrap_or_default().to_owned());
        match names.try_collect().await.map_err(|error| self.failure("", &error)) {
            Err(failure) if failure.fault != Fault::Unavailable => Ok(Vec::new()),
            names => names,
        }
    }
}
