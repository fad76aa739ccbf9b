//! Keeps snapshots, so that a table's metadata is read once for each commit.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lru::LruCache;
use tokio::sync::OnceCell;
use tributary_catalog::Table;
use tributary_connector_api::{AsOf, SourceError};
use tributary_lake::Snapshot;

use super::Address;

/// For one engine. The snapshot that was used last is kept even if it is larger.
const MAX_BYTES: usize = 256 << 20;
const MAX_SNAPSHOTS: usize = 4096;

type Key = (Address, Option<AsOf>);
/// A fingerprint of the table's metadata, and the snapshot that was read from that metadata.
type Entry = (u64, Arc<OnceCell<Arc<Cached>>>);

pub(super) struct Cached {
    pub snapshot: Snapshot,
    /// Its columns with their statistics.
    pub table: OnceCell<Table>,
    bytes: usize,
}

impl Cached {
    pub(super) fn new(snapshot: Snapshot) -> Arc<Self> {
        Arc::new(Self { bytes: snapshot.bytes(), snapshot, table: OnceCell::new() })
    }
}

pub(super) struct Cache(Mutex<LruCache<Key, Entry>>);

impl Default for Cache {
    fn default() -> Self {
        Self(Mutex::new(LruCache::unbounded()))
    }
}

impl Cache {
    fn entries(&self) -> MutexGuard<'_, LruCache<Key, Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Queries that miss at the same time share one `read`.
    pub(super) async fn get(
        &self,
        key: Key,
        fingerprint: u64,
        read: impl Future<Output = Result<Snapshot, SourceError>>,
    ) -> Result<Arc<Cached>, SourceError> {
        let slot = {
            let mut entries = self.entries();
            let entry = entries.get_or_insert_mut(key.clone(), Entry::default);
            if entry.0 != fingerprint {
                *entry = (fingerprint, Arc::default());
            }
            entry.1.clone()
        };
        if let Some(cached) = slot.get() {
            return Ok(cached.clone());
        }
        let read = async { read.await.map(Cached::new) };
        let outcome = slot.get_or_try_init(|| read).await.cloned();
        let mut entries = self.entries();
        match (&outcome, key) {
            (Err(_), key) => drop(entries.pop(&key)),
            // The query that asked by time or by name will scan by number.
            (Ok(cached), (address, Some(_))) => {
                if let Some(number) = cached.snapshot.version {
                    entries.put((address, Some(AsOf::Version(number))), (fingerprint, slot));
                }
            }
            _ => {}
        }
        let size = |(_, slot): &Entry| slot.get().map_or(0, |cached| cached.bytes);
        let mut bytes: usize = entries.iter().map(|(_, entry)| size(entry)).sum();
        while entries.len() > MAX_SNAPSHOTS || bytes > MAX_BYTES && entries.len() > 1 {
            bytes = bytes.saturating_sub(entries.pop_lru().map_or(0, |(_, entry)| size(&entry)));
        }
        outcome
    }
}
