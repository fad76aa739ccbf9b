//! The one writer of a store.
//!
//! A version is published by creating the manifest with the next number, which only one process can
//! do. So a writer that was frozen or cut off fails at its next version, whatever the clocks say.
//! The lease only keeps two healthy replicators from taking turns.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use tributary_connector_api::Fault;
use tributary_copies::{Folder, HEARTBEAT_INTERVAL, Manifest, Store};

use crate::error::{Error, Result};
use crate::sweeper::{Draft, Drafts};

/// A writer that has published nothing for this long is replaced.
pub(crate) const LEASE: Duration = HEARTBEAT_INTERVAL.saturating_mul(3);
const STANDBY_INTERVAL: Duration = Duration::from_millis(500);
/// A reader may be about to fetch one that it has listed.
const KEPT_MANIFESTS: u64 = 4;

pub(crate) struct Writer {
    pub name: String,
    pub store: Store,
    drafts: Arc<Drafts>,
    epoch: u64,
    latest: Mutex<Published>,
}

struct Published {
    number: u64,
    manifest: Manifest,
    at: Instant,
}

impl Writer {
    /// Waits for as long as another writer is alive.
    pub(crate) async fn acquire(
        name: &str,
        store: &Store,
        drafts: &Arc<Drafts>,
    ) -> Result<Arc<Self>> {
        let mut unchanged = (0, Instant::now());
        loop {
            let (number, manifest) = latest_or_new(store).await?;
            if unchanged.0 != number {
                unchanged = (number, Instant::now());
            }
            if !manifest.is_leased
                || drafts.is_own(manifest.epoch)
                || unchanged.1.elapsed() >= LEASE
            {
                let latest = Mutex::new(Published { number, manifest, at: Instant::now() });
                let (name, store, drafts) = (name.to_owned(), store.clone(), Arc::clone(drafts));
                let writer = Self { name, store, drafts, epoch: number + 1, latest };
                match writer.take_over().await {
                    Err(Error::Deposed) => {}
                    outcome => return outcome.map(|()| Arc::new(writer)),
                }
            }
            sleep(STANDBY_INTERVAL).await;
        }
    }

    async fn take_over(&self) -> Result<()> {
        self.publish(|it| (it.epoch, it.is_leased) = (self.epoch, true)).await?;
        self.drafts.begin(self.epoch);
        if self.store.publish(self.epoch, &self.manifest().await).await? {
            let why = "the store overwrites a file when told not to, so two writers could \
                       corrupt it; use one with conditional writes";
            return Err(Error::Obstacle(why.to_owned()));
        }
        Ok(())
    }

    pub(crate) async fn manifest(&self) -> Manifest {
        self.latest.lock().await.manifest.clone()
    }

    /// Publishes the last manifest with a change.
    pub(crate) async fn publish(&self, change: impl FnOnce(&mut Manifest)) -> Result<()> {
        let mut latest = self.latest.lock().await;
        let (number, mut manifest) = (latest.number + 1, latest.manifest.clone());
        change(&mut manifest);
        manifest.written_at = Some(SystemTime::now());
        if !self.store.publish(number, &manifest).await? {
            return Err(Error::Deposed);
        }
        // The number may have been free only because a later writer has already removed it.
        let versions = self.store.list(Folder::Versions).await?;
        if versions.iter().any(|it| it.is_manifest() && it.number > number) {
            return Err(Error::Deposed);
        }
        *latest = Published { number, manifest, at: Instant::now() };
        for old in versions.iter().filter(|it| it.number + KEPT_MANIFESTS <= number) {
            self.store.remove(&old.path).await?;
        }
        Ok(())
    }

    /// Publishes the same tables again whenever nothing else has been published for a while.
    pub(crate) async fn keep_lease(&self) -> Result<Infallible> {
        loop {
            let due = self.latest.lock().await.at + LEASE / 2;
            match due <= Instant::now() {
                true => self.publish(|_| ()).await?,
                false => sleep_until(due).await,
            }
        }
    }

    /// The file is safe from the sweeper for as long as its draft lives.
    pub(crate) async fn write(&self, extension: &str, content: Bytes) -> Result<Draft> {
        let draft = self.drafts.add(Folder::Data.fresh_path(self.epoch, extension));
        self.store.write(&draft, content).await?;
        Ok(draft)
    }
}

/// Numbers start at the time, so that they do not repeat if a store is emptied.
async fn latest_or_new(store: &Store) -> Result<(u64, Manifest)> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64;
    match store.latest().await {
        Err(error) if error.fault == Fault::Value => {
            tracing::error!(%error, "copying everything again");
            Ok((store.latest_number().await?.unwrap_or(now), Manifest::default()))
        }
        found => Ok(found?.unwrap_or((now, Manifest::default()))),
    }
}
