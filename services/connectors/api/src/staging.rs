//! Staging is the only place in an engine where Tributary writes. It holds rows that a query
//! computed elsewhere.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use tributary_catalog::Table;

use crate::SourceError;

const PREFIX: &str = "tributary_staged_";

/// Every call but [`Staging::locate`] may use one connection. Columns are named `c0`, `c1`, ….
#[async_trait]
pub trait Staging: Send + Sync {
    /// Changes `table` so that the engine's statements read it from the staged rows called `name`.
    fn locate(&self, name: &StagedName, table: Table) -> Table;

    async fn load(
        &self,
        name: &StagedName,
        schema: SchemaRef,
        rows: Vec<RecordBatch>,
    ) -> Result<(), SourceError>;

    /// Has the engine itself write the result of a statement that has `width` columns.
    async fn store(&self, name: &StagedName, sql: &str, width: usize) -> Result<(), SourceError>;

    /// Succeeds even if no staged rows have that name.
    async fn remove(&self, name: &StagedName) -> Result<(), SourceError>;

    /// The names of everything in the staging area, whether or not Tributary made it.
    async fn list(&self) -> Result<Vec<String>, SourceError>;

    /// Removes staged rows that have expired, whichever process made them.
    async fn sweep(&self) -> Result<(), SourceError> {
        let names = self.list().await?;
        let mut outcome = Ok(());
        for name in names.iter().filter_map(|name| StagedName::parse(name)) {
            if name.expiry < now() {
                tracing::info!(%name, "removing staged rows that were left behind");
                outcome = outcome.and(self.remove(&name).await);
            }
        }
        outcome
    }
}

/// The name of some staged rows. It includes their expiry, so that sweeping need not know which
/// processes are alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StagedName {
    /// Seconds since 1970.
    expiry: u64,
    random: u64,
}

impl StagedName {
    pub fn new(lifetime: Duration) -> Self {
        let expiry = now().saturating_add(lifetime.as_secs());
        Self { expiry, random: RandomState::new().hash_one(expiry) }
    }

    /// `None` for any name that we would not have written.
    pub fn parse(text: &str) -> Option<Self> {
        let (expiry, random) = text.strip_prefix(PREFIX)?.split_once('_')?;
        let (expiry, random) = (expiry.parse().ok()?, u64::from_str_radix(random, 16).ok()?);
        Some(Self { expiry, random }).filter(|name| name.to_string() == text)
    }
}

impl std::fmt::Display for StagedName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{PREFIX}{}_{:016x}", self.expiry, self.random)
    }
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}
