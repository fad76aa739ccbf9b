//! Reads the metadata of an Iceberg table into a [`Snapshot`].
//!
//! A table's [`Metadata`] is found in its [`folder`], or asked of a [`rest`] catalog. The iceberg
//! crate parses it and the manifests. [`schema`], [`manifests`] and [`deletes`] put those into our
//! terms. No data file is opened here.

mod deletes;
mod folder;
mod manifests;
mod partitions;
pub mod rest;
mod schema;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::Arc;

use iceberg::spec::{SnapshotRef, TableMetadata};
use serde_json::Value as Json;
use tributary_connector_api::{AsOf, Fault, SourceError};
use tributary_lake::{Snapshot, Storage, join};

pub use partitions::bucket;

const MAX_FORMAT_VERSION: u64 = 3;

/// The current metadata of one table, which has been found but not yet parsed.
#[derive(Clone)]
pub struct Metadata {
    storage: Arc<dyn Storage>,
    /// Where the table is. That may differ from where it was written, if it has been moved.
    folder: String,
    content: Content,
    fingerprint: u64,
}

#[derive(Clone)]
enum Content {
    /// The path of a metadata file.
    File(String),
    Json(Arc<str>),
}

fn fingerprint(of: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(of)
}

impl Metadata {
    /// The metadata that a catalog gave.
    pub fn of(storage: Arc<dyn Storage>, table: &rest::Loaded) -> Result<Self, SourceError> {
        let (folder, json) = (storage.resolve(&table.location)?, table.metadata.clone());
        Ok(Self { storage, folder, fingerprint: fingerprint(&json), content: Content::Json(json) })
    }

    /// Changes with every commit, and if the table is replaced.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    pub async fn snapshot(&self, as_of: Option<AsOf>) -> Result<Snapshot, SourceError> {
        let json = match &self.content {
            Content::File(path) => self.read_json(path).await?,
            Content::Json(text) => serde_json::from_str(text).map_err(|it| self.corrupt("", it))?,
        };
        let table = self.parse(json)?;
        let (snapshot, schema) = match &as_of {
            None => (table.current_snapshot(), table.current_schema().clone()),
            Some(as_of) => {
                let snapshot = find(&table, as_of).map_err(|why| self.refusal(why))?;
                let schema = snapshot.schema(&table).map_err(|it| self.corrupt("", it))?;
                (Some(snapshot), schema)
            }
        };
        manifests::read(self, &table, snapshot, &schema).await
    }

    fn parse(&self, json: Json) -> Result<TableMetadata, SourceError> {
        if let Some(version) = json["format-version"].as_u64().filter(|it| *it > MAX_FORMAT_VERSION)
        {
            return Err(self.unsupported(format!("format version {version}")));
        }
        if json["encryption-keys"].as_array().is_some_and(|keys| !keys.is_empty()) {
            return Err(self.unsupported("encryption"));
        }
        // The parser would say only that some type matches nothing.
        if let Some(name) = schema::unknown_type(&json["schemas"]) {
            return Err(self.unsupported(format!("the type {name}")));
        }
        let file = if let Content::File(path) = &self.content { path.as_str() } else { "" };
        serde_json::from_value(json).map_err(|why| self.corrupt(file, why))
    }

    /// The path of a location that the metadata names.
    fn path(&self, table: &TableMetadata, location: &str) -> Result<String, SourceError> {
        let within = location.strip_prefix(table.location().trim_end_matches('/'));
        match within.filter(|rest| rest.starts_with('/')) {
            Some(rest) => Ok(join(&self.folder, rest.trim_start_matches('/'))),
            None => self.storage.resolve(location),
        }
    }

    /// `why` completes "the Iceberg table PATH …".
    fn refusal(&self, why: String) -> SourceError {
        refusal(&*self.storage, &self.folder, why)
    }

    fn unsupported(&self, feature: impl std::fmt::Display) -> SourceError {
        self.refusal(format!("uses {feature}, which is not supported"))
    }

    fn corrupt(&self, path: &str, why: impl std::fmt::Display) -> SourceError {
        let file = if path.is_empty() { String::new() } else { self.storage.show(path) + ": " };
        self.refusal(format!("has corrupt metadata: {file}{why}"))
    }
}

fn refusal(storage: &dyn Storage, folder: &str, why: String) -> SourceError {
    storage.error(Fault::Statement, format!("the Iceberg table {} {why}", storage.show(folder)))
}

fn find<'a>(table: &'a TableMetadata, as_of: &AsOf) -> Result<&'a SnapshotRef, String> {
    match as_of {
        AsOf::Version(id) => table
            .snapshot_by_id(*id)
            .or_else(|| table.snapshot_for_ref(&id.to_string()))
            .ok_or_else(|| format!("has no snapshot {id}; it has expired, or never existed")),
        AsOf::Reference(name) => {
            table.snapshot_for_ref(name).ok_or_else(|| format!("has no branch or tag {name:?}"))
        }
        AsOf::Time(microseconds) => {
            current_at(table, microseconds.div_euclid(1000)).ok_or_else(|| {
                format!("has no snapshot as of {as_of}; it has expired, or there was none yet")
            })
        }
    }
}

fn current_at(table: &TableMetadata, milliseconds: i64) -> Option<&SnapshotRef> {
    let history = table.history();
    let at = history.iter().rposition(|it| it.timestamp_ms <= milliseconds)?;
    let found = table.snapshot_by_id(history[at].snapshot_id)?;
    // Some writers expire a snapshot from the middle of the history, and leave no trace of its time.
    let next = history.get(at + 1).and_then(|it| table.snapshot_by_id(it.snapshot_id));
    let is_before_gap = next.is_some_and(|next| {
        next.parent_snapshot_id().and_then(|id| table.snapshot_by_id(id)).is_none()
            && next.sequence_number() > found.sequence_number().saturating_add(1)
    });
    (!is_before_gap).then_some(found)
}
