//! The files of one Materialization, and their names.
//!
//! ```text
//! _versions/NUMBER.json         a manifest; the greatest number is the current one
//! _data/EPOCH-RANDOM.parquet    rows; beside them .deletes, and .json for a table's description
//! _readers/NUMBER-RANDOM.pin    a planner still reads that version
//! ```
//!
//! The underscores keep a `files` engine over the same folder from offering the copies as tables.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tributary_catalog::Table;
use tributary_connector_api::{Fault, SourceError};
use tributary_lake::Storage;

use crate::Manifest;

/// The version of the layout, which each manifest and description states.
const FORMAT: u32 = 1;
/// How often a writer publishes when nothing has changed, and a reader looks and renews its pin.
pub const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// How long a file outlasts the last version that has it. A query that needs it longer pins it.
pub const RETENTION: Duration = Duration::from_secs(30);
/// A manifest may be removed between being listed and being read.
const MAX_READ_ATTEMPTS: usize = 8;
const NUMBER_DIGITS: usize = 20;
const RANDOM_DIGITS: usize = 16;

/// A folder or a bucket that may be written to.
#[async_trait]
pub trait Objects: Storage {
    /// Makes a whole file appear at once, durably. Returns false, and does nothing, if it exists.
    async fn create(&self, path: &str, content: Bytes) -> Result<bool, SourceError>;

    /// It is no error if there is no such file.
    async fn remove(&self, path: &str) -> Result<(), SourceError>;
}

#[derive(Clone)]
pub struct Store(Arc<dyn Objects>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Folder {
    Versions,
    Data,
    Readers,
}

/// A file whose name is of our making.
#[derive(Clone, Debug)]
pub struct StoredName {
    pub path: String,
    /// Its version, or for data its writer's epoch.
    pub number: u64,
    pub size: u64,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    content: T,
}

impl Folder {
    fn name(self) -> &'static str {
        match self {
            Self::Versions => "_versions",
            Self::Data => "_data",
            Self::Readers => "_readers",
        }
    }

    /// A name that no file has had.
    pub fn fresh_path(self, number: u64, extension: &str) -> String {
        let (folder, random) = (self.name(), rand::random::<u64>());
        format!("{folder}/{number:0NUMBER_DIGITS$}-{random:0RANDOM_DIGITS$x}.{extension}")
    }
}

fn version_path(number: u64) -> String {
    format!("{}/{number:0NUMBER_DIGITS$}.json", Folder::Versions.name())
}

/// The number in a name of ours. What an interrupted write left behind has such a name too.
fn number_in(name: &str) -> Option<u64> {
    let (stem, extensions) = name.split_once('.')?;
    let extension = extensions.split('.').next()?;
    let (number, random) = stem.split_once('-').map_or((stem, None), |(a, b)| (a, Some(b)));
    let is_ours = ["json", "parquet", "deletes", "pin"].contains(&extension)
        && (extension == extensions || extensions.ends_with(".partial"))
        && number.len() == NUMBER_DIGITS
        && random.is_none_or(|it| it.len() == RANDOM_DIGITS && u64::from_str_radix(it, 16).is_ok());
    number.parse().ok().filter(|_| is_ours)
}

impl StoredName {
    pub fn is_manifest(&self) -> bool {
        self.path == version_path(self.number)
    }
}

impl Store {
    pub fn new(objects: Arc<dyn Objects>) -> Self {
        Self(objects)
    }

    /// Its folder, as the user would write it.
    pub fn shown(&self) -> String {
        self.0.show("")
    }

    pub fn error(&self, fault: Fault, message: impl ToString) -> SourceError {
        self.0.error(fault, message.to_string())
    }

    /// In ascending order. Files that we did not write are left out.
    pub async fn list(&self, folder: Folder) -> Result<Vec<StoredName>, SourceError> {
        let files = self.0.list(folder.name(), "").await?.into_iter().filter_map(|file| {
            let (path, number) =
                (format!("{}/{}", folder.name(), file.name), number_in(&file.name)?);
            Some(StoredName { path, number, size: file.size })
        });
        Ok(files.collect())
    }

    pub async fn latest_number(&self) -> Result<Option<u64>, SourceError> {
        let versions = self.list(Folder::Versions).await?;
        Ok(versions.iter().rfind(|it| it.is_manifest()).map(|it| it.number))
    }

    /// The current manifest and its number. A damaged one is a [`Fault::Value`].
    pub async fn latest(&self) -> Result<Option<(u64, Manifest)>, SourceError> {
        for _ in 0..MAX_READ_ATTEMPTS {
            let Some(number) = self.latest_number().await? else { return Ok(None) };
            if let Some(manifest) = self.manifest(number).await? {
                return Ok(Some((number, manifest)));
            }
        }
        Err(self.error(Fault::Unavailable, "its versions are removed faster than they can be read"))
    }

    pub(crate) async fn manifest(&self, number: u64) -> Result<Option<Manifest>, SourceError> {
        self.document(&version_path(number)).await
    }

    /// Returns false if that version exists.
    pub async fn publish(&self, number: u64, manifest: &Manifest) -> Result<bool, SourceError> {
        self.0.create(&version_path(number), self.encoded(manifest)?).await
    }

    pub async fn description(&self, path: &str) -> Result<Table, SourceError> {
        self.document(path).await?.ok_or_else(|| self.missing(path))
    }

    pub fn encoded(&self, content: &impl Serialize) -> Result<Bytes, SourceError> {
        let text = serde_json::to_vec(&Versioned { format: FORMAT, content });
        text.map(Bytes::from).map_err(|error| self.error(Fault::Value, error))
    }

    /// `path` comes from [`Folder::fresh_path`], so it exists only if a request was sent twice.
    pub async fn write(&self, path: &str, content: Bytes) -> Result<(), SourceError> {
        self.0.create(path, content).await.map(drop)
    }

    /// A file that is missing is a [`Fault::Value`].
    pub async fn read(&self, path: &str, range: Range<u64>) -> Result<Bytes, SourceError> {
        self.0.read(path, Some(range)).await?.ok_or_else(|| self.missing(path))
    }

    pub async fn remove(&self, path: &str) -> Result<(), SourceError> {
        self.0.remove(path).await
    }

    fn missing(&self, path: &str) -> SourceError {
        self.error(Fault::Value, format!("{} is missing", self.0.show(path)))
    }

    async fn document<T: DeserializeOwned>(&self, path: &str) -> Result<Option<T>, SourceError> {
        let Some(text) = self.0.read(path, None).await? else { return Ok(None) };
        let shown = || self.0.show(path);
        let damaged = |error| self.error(Fault::Value, format!("{} is damaged: {error}", shown()));
        let Versioned::<&serde_json::value::RawValue> { format, content } =
            serde_json::from_slice(&text).map_err(damaged)?;
        if format != FORMAT {
            let why = format!("{} has the format {format}; this release reads {FORMAT}", shown());
            return Err(self.error(Fault::Misconfigured, why));
        }
        serde_json::from_str(content.get()).map(Some).map_err(damaged)
    }
}
