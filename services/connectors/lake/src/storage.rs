//! The only way by which a table format reaches files.

use async_trait::async_trait;
use bytes::Bytes;
use tributary_connector_api::{Fault, SourceError};

/// The files under one root. Paths start at that root and cannot leave it.
#[async_trait]
pub trait Storage: Send + Sync {
    /// The files directly in a folder whose names sort after `after`, in that order.
    async fn list(&self, folder: &str, after: &str) -> Result<Vec<StoredFile>, SourceError>;

    /// `None` if there is no such file.
    async fn head(&self, path: &str) -> Result<Option<StoredFile>, SourceError>;

    /// A whole file, or a range of it. `None` if there is no such file.
    async fn read(
        &self,
        path: &str,
        range: Option<std::ops::Range<u64>>,
    ) -> Result<Option<Bytes>, SourceError>;

    /// The path of an absolute location that metadata names. Fails if that is outside the root.
    fn resolve(&self, location: &str) -> Result<String, SourceError>;

    /// A path as the user would write it.
    fn show(&self, path: &str) -> String;

    fn error(&self, fault: Fault, message: String) -> SourceError;
}

#[derive(Clone, Debug, Hash)]
pub struct StoredFile {
    pub name: String,
    pub size: u64,
    /// Milliseconds since 1970.
    pub modified: i64,
    /// Changes whenever the content does.
    pub tag: Option<String>,
}

pub fn join(folder: &str, name: &str) -> String {
    match (folder, name) {
        ("", only) | (only, "") => only.to_owned(),
        _ => format!("{folder}/{name}"),
    }
}
