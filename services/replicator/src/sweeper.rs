//! Removes the files that no version or query needs, and notices needed ones that are gone.
//!
//! Sweeping needs no lease, so it goes on while the store is too full to publish. It compares no
//! clocks: a file is timed from when this process first saw it unused.

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tributary_copies::{Folder, HEARTBEAT_INTERVAL, Manifest, RETENTION, Store};

use crate::error::Result;
use crate::writer::{LEASE, Writer};

const SWEEP_INTERVAL: Duration = Duration::from_secs(5);
/// A pin that has not been renewed for this long is that of a planner that died.
const PIN_LIFETIME: Duration = Duration::from_secs(60);
/// By then, a query that began before its Materialization was deleted has ended or has a pin.
const PINNING_TIME: Duration = Duration::from_secs(10);
const REMOVALS_AT_ONCE: usize = 16;

/// The path of a file that has been written, and may be in no manifest yet.
pub(crate) type Draft = Arc<String>;

pub(crate) type Paths = HashSet<String>;

/// This process's last epoch as a store's writer, and the drafts of that.
#[derive(Default)]
pub(crate) struct Drafts(Mutex<(Option<u64>, Vec<Weak<String>>)>);

impl Drafts {
    pub(crate) fn begin(&self, epoch: u64) {
        *self.state() = (Some(epoch), Vec::new());
    }

    pub(crate) fn is_own(&self, epoch: u64) -> bool {
        self.state().0 == Some(epoch)
    }

    pub(crate) fn add(&self, path: String) -> Draft {
        let draft = Arc::new(path);
        self.state().1.push(Arc::downgrade(&draft));
        draft
    }

    fn alive(&self) -> (Option<u64>, HashSet<Draft>) {
        let (epoch, drafts) = &mut *self.state();
        drafts.retain(|it| it.strong_count() > 0);
        (*epoch, drafts.iter().filter_map(Weak::upgrade).collect())
    }

    fn state(&self) -> MutexGuard<'_, (Option<u64>, Vec<Weak<String>>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Sweeper<'a> {
    store: &'a Store,
    /// When each file was first seen unused, and the version that was current then.
    unused: HashMap<String, (Instant, u64)>,
    pins: HashMap<String, Instant>,
    /// At the last sweep. These were written before this sweep's listing began.
    needed: Paths,
}

impl<'a> Sweeper<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        Self { store, unused: HashMap::new(), pins: HashMap::new(), needed: HashSet::new() }
    }

    pub(crate) async fn run(mut self, drafts: &Drafts, lost: &watch::Sender<Paths>) -> Infallible {
        let mut has_failed = false;
        loop {
            sleep(SWEEP_INTERVAL).await;
            let outcome = self.sweep(drafts, lost).await;
            if let Some(error) = outcome.as_ref().err().filter(|_| !has_failed) {
                tracing::warn!(%error, "cannot remove old files");
            }
            has_failed = outcome.is_err();
        }
    }

    async fn sweep(&mut self, drafts: &Drafts, lost: &watch::Sender<Paths>) -> Result<()> {
        // In this order, a file that is neither a draft nor in the manifest is in no later one.
        let files = self.store.list(Folder::Data).await?;
        let (own_epoch, drafts) = drafts.alive();
        let Some((version, manifest)) = self.store.latest().await? else { return Ok(()) };
        let needed: Paths = manifest.paths().map(str::to_owned).collect();
        let mut missing = &needed & &self.needed;
        files.iter().for_each(|file| _ = missing.remove(&file.path));
        if !missing.is_empty() {
            lost.send_replace(missing);
        }
        self.needed = needed;
        let mut earlier = std::mem::take(&mut self.unused);
        for file in files {
            // Only another writer knows which of its files are drafts.
            let is_known = file.number < manifest.epoch || Some(file.number) == own_epoch;
            if is_known && !self.needed.contains(&file.path) && !drafts.contains(&file.path) {
                let since = earlier.remove(&file.path).unwrap_or((Instant::now(), version));
                self.unused.insert(file.path, since);
            }
        }
        let pinned = self.oldest_pin().await?.unwrap_or(u64::MAX);
        let due = self
            .unused
            .iter()
            .filter(|(_, (since, version))| since.elapsed() >= RETENTION && *version <= pinned);
        remove_all(self.store, due.map(|(path, _)| path.clone()).collect()).await
    }

    /// Removes the dead pins on the way.
    async fn oldest_pin(&mut self) -> Result<Option<u64>> {
        let (mut earlier, mut oldest) = (std::mem::take(&mut self.pins), None);
        for pin in self.store.list(Folder::Readers).await? {
            let since = earlier.remove(&pin.path).unwrap_or_else(Instant::now);
            if since.elapsed() >= PIN_LIFETIME {
                self.store.remove(&pin.path).await?;
            } else {
                oldest = oldest.or(Some(pin.number));
                self.pins.insert(pin.path, since);
            }
        }
        Ok(oldest)
    }

    /// Removes all that we ever wrote, unless a replicator is still keeping it.
    pub(crate) async fn empty(mut self, name: &str) -> Result<()> {
        if self.store.latest_number().await?.is_none() {
            return Ok(());
        }
        let acquired = timeout(LEASE * 2, Writer::acquire(name, self.store, &Arc::default())).await;
        let Ok(writer) = acquired else { return Ok(()) };
        let writer = writer?;
        writer
            .publish(|it| {
                *it = Manifest { epoch: it.epoch, is_leased: true, ..Manifest::default() }
            })
            .await?;
        let remove_data = async {
            sleep(PINNING_TIME).await;
            while self.oldest_pin().await?.is_some() {
                sleep(HEARTBEAT_INTERVAL).await;
            }
            self.empty_folder(Folder::Data).await
        };
        tokio::select! {
            removed = remove_data => removed?,
            Err(error) = writer.keep_lease() => return Err(error),
        }
        self.empty_folder(Folder::Versions).await
    }

    async fn empty_folder(&self, folder: Folder) -> Result<()> {
        remove_all(
            self.store,
            self.store.list(folder).await?.into_iter().map(|it| it.path).collect(),
        )
        .await
    }
}

async fn remove_all(store: &Store, paths: Vec<String>) -> Result<()> {
    let removals = stream::iter(paths).map(|path| async move { store.remove(&path).await });
    Ok(removals.buffer_unordered(REMOVALS_AT_ONCE).try_collect().await?)
}
