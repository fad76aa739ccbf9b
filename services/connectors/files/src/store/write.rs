//! Writes the files of a Materialization. Nothing else is ever written.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use async_trait::async_trait;
use bytes::Bytes;
use object_store::{Error, ObjectStoreExt, PutMode};
use tributary_connector_api::{Fault, SourceError};
use tributary_copies::Objects;
use uuid::Uuid;

use super::{Store, under};

#[async_trait]
impl Objects for Store {
    async fn create(&self, path: &str, content: Bytes) -> Result<bool, SourceError> {
        let inner = self.inner_path(path)?;
        if let Some(root) = &self.local {
            let file = under(root, path);
            let created = tokio::task::spawn_blocking(move || create_file(&file, &content)).await;
            return created.unwrap_or_else(|error| Err(error.into())).map_err(|error| {
                self.error(Fault::Unavailable, format!("cannot write to {}: {error}", self.shown))
            });
        }
        match self.inner.put_opts(&inner, content.into(), PutMode::Create.into()).await {
            Ok(_) => Ok(true),
            Err(Error::AlreadyExists { .. }) => Ok(false),
            Err(error) => Err(self.failure(path, &error)),
        }
    }

    async fn remove(&self, path: &str) -> Result<(), SourceError> {
        match self.inner.delete(&self.inner_path(path)?).await {
            Ok(()) | Err(Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.failure(path, &error)),
        }
    }
}

/// `object_store` would not sync the file, and would hide what a crash leaves of it from a listing.
fn create_file(path: &Path, content: &[u8]) -> io::Result<bool> {
    let partial = path.with_added_extension(format!("{}.partial", Uuid::new_v4().simple()));
    let mut file = match (File::create_new(&partial), path.parent()) {
        (Err(error), Some(folder)) if error.kind() == ErrorKind::NotFound => {
            fs::create_dir_all(folder).and_then(|()| File::create_new(&partial))
        }
        (opened, _) => opened,
    }?;
    // Unlike a rename, a link fails if its name is taken.
    let written = file.write_all(content).and_then(|()| file.sync_data());
    let linked = written.and_then(|()| fs::hard_link(&partial, path));
    fs::remove_file(&partial).ok();
    match linked {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        other => other.map(|()| true),
    }
}
