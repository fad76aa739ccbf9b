//! Reads the log of a Delta Lake table into a [`Snapshot`].
//!
//! delta_kernel replays the log, through the [`engine`] that confines it to the table's folder.
//! [`schema`] and [`files`] put what it finds into our terms. No data file is opened here.

mod engine;
mod files;
mod schema;
mod statistics;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use delta_kernel::history_manager::{HistoryCommitType, latest_version_as_of};
use delta_kernel::{KernelError, SnapshotRef};
use serde::Deserialize;
use tributary_connector_api::{AsOf, Fault, SourceError};
use tributary_lake::{Snapshot, Storage, StoredFile, join};

use engine::{Confined, ROOT};

pub const LOG_FOLDER: &str = "_delta_log";

/// The reader features that we implement. Those for `variant` matter only to such a column, which
/// is refused by its type.
const FEATURES: [&str; 11] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantShredding",
    "variantShredding-preview",
    "variantType",
    "variantType-preview",
];

/// A table's log, as it was listed.
#[derive(Clone)]
pub struct Log {
    storage: Arc<dyn Storage>,
    folder: String,
    latest: u64,
    fingerprint: u64,
}

/// Why a table cannot be read.
enum Failure {
    Kernel(KernelError),
    Source(SourceError),
    /// Completes "the Delta Lake table PATH …".
    Refused(String),
}

impl From<KernelError> for Failure {
    fn from(error: KernelError) -> Self {
        Self::Kernel(error)
    }
}

impl From<datafusion::error::DataFusionError> for Failure {
    fn from(error: datafusion::error::DataFusionError) -> Self {
        Self::Kernel(KernelError::generic(error))
    }
}

impl Log {
    /// Finds the latest version, without reading any commit. Unless `is_whole`, what is older than
    /// the last checkpoint is left out.
    pub async fn list(
        storage: Arc<dyn Storage>,
        folder: &str,
        is_whole: bool,
    ) -> Result<Self, SourceError> {
        #[derive(Deserialize)]
        struct LastCheckpoint {
            version: u64,
        }
        let log = join(folder, LOG_FOLDER);
        // The protocol makes this file a hint, which a reader may find half written.
        let hint = storage.read(&join(&log, "_last_checkpoint"), None).await?;
        let hint = hint.and_then(|it| serde_json::from_slice::<LastCheckpoint>(&it).ok());
        let mut files = match hint.filter(|_| !is_whole) {
            Some(it) => storage.list(&log, &format!("{:020}", it.version)).await?,
            None => Vec::new(),
        };
        if files.iter().all(|file| version_of(file).is_none()) {
            files = storage.list(&log, "").await?;
        }
        files.retain(|file| version_of(file).is_some());
        let fingerprint = BuildHasherDefault::<DefaultHasher>::default().hash_one(&files);
        let latest = files.iter().filter_map(version_of).max();
        let log =
            Self { storage, folder: folder.to_owned(), latest: latest.unwrap_or(0), fingerprint };
        let why = match files.iter().find(|file| file.size == 0 && file.name.ends_with(".json")) {
            Some(empty) => format!("has a corrupt log: {} is empty", empty.name),
            None if latest.is_none() => "has no commit in its log".to_owned(),
            None => return Ok(log),
        };
        Err(log.error(Failure::Refused(why)))
    }

    /// Changes with every commit, and if the table is replaced.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    pub async fn snapshot(&self, as_of: Option<AsOf>) -> Result<Snapshot, SourceError> {
        let log = self.clone();
        let read = tokio::task::spawn_blocking(move || {
            let engine = Confined::new(log.storage.clone(), &log.folder);
            // The kernel keeps only the text of some errors, and so would lose their kind.
            log.replay(&engine, as_of).map_err(|it| engine.failure().map_or(it, Failure::Source))
        });
        let read = read.await.unwrap_or_else(|panic| Err(KernelError::generic(panic).into()));
        read.map_err(|failure| self.error(failure))
    }

    fn replay(&self, engine: &Confined, as_of: Option<AsOf>) -> Result<Snapshot, Failure> {
        let at =
            |version| delta_kernel::Snapshot::builder_for(ROOT).at_version(version).build(engine);
        let latest = self.latest;
        let snapshot = match as_of {
            None => at(latest)?,
            Some(AsOf::Version(wanted)) => {
                let version = u64::try_from(wanted).ok().filter(|it| *it <= latest);
                let version = version.ok_or_else(|| {
                    Failure::Refused(format!("has no version {wanted}; its latest is {latest}"))
                })?;
                at(version).map_err(|why| {
                    let what = format!("version {version}, which may have expired from its log");
                    Failure::Refused(format!("cannot be read at {what}: {why}"))
                })?
            }
            Some(time @ AsOf::Time(microseconds)) => {
                let (newest, milliseconds) = (at(latest)?, microseconds.div_euclid(1000));
                let kind = HistoryCommitType::Recreatable;
                let commit = latest_version_as_of(&newest, engine, milliseconds, kind);
                let commit = commit.map_err(|why| {
                    let what = "it did not exist yet, or that version has expired";
                    Failure::Refused(format!("has no version as of {time}; {what}: {why}"))
                })?;
                at(commit.version)?
            }
            Some(AsOf::Reference(name)) => {
                let why = format!("has no version {name:?}; its versions are numbers");
                return Err(Failure::Refused(why));
            }
        };
        check_features(&snapshot)?;
        files::list(snapshot, engine, &*self.storage, &self.folder)
    }

    fn error(&self, failure: Failure) -> SourceError {
        let shown = self.storage.show(&self.folder);
        let why = match failure {
            Failure::Source(error) => return error,
            Failure::Refused(why) => why,
            Failure::Kernel(error) => format!("has a log that cannot be read: {error}"),
        };
        let why = why.replace(ROOT, &format!("{shown}/"));
        self.storage.error(Fault::Statement, format!("the Delta Lake table {shown} {why}"))
    }
}

/// The version of a commit or a checkpoint.
fn version_of(file: &StoredFile) -> Option<u64> {
    let (number, rest) = file.name.split_once('.')?;
    let is_checkpoint =
        rest.starts_with("checkpoint.") && (rest.ends_with(".parquet") || rest.ends_with(".json"));
    number.parse().ok().filter(|_| number.len() == 20 && (rest == "json" || is_checkpoint))
}

fn check_features(snapshot: &SnapshotRef) -> Result<(), Failure> {
    let features = snapshot.table_configuration().protocol().reader_features().unwrap_or_default();
    let names = features.iter().filter_map(|it| serde_json::to_value(it).ok());
    match names.into_iter().find(|name| !FEATURES.iter().any(|known| name == known)) {
        Some(name) => {
            Err(Failure::Refused(format!("needs the feature {name}, which is not supported")))
        }
        None => Ok(()),
    }
}
