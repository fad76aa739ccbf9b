//! Keeps a process's view of a store current, and pins the versions that its queries read.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep, timeout};
use tributary_connector_api::{Connector, Fault, SourceError};

use crate::{Folder, HEARTBEAT_INTERVAL, Manifest, Store, Version};

/// A query may begin on a version that was current this long ago, and is pinned in the store once
/// it has run this long. Together they stay well within the retention.
const MAX_UNPINNED: Duration = Duration::from_secs(5);
const REFRESH_TIMEOUT: Duration = Duration::from_secs(10);
const DESCRIPTIONS_AT_ONCE: usize = 16;

/// Scans the store's files.
pub trait Scanner: Send + Sync {
    /// A connector whose tables are those of the pinned version. With none it serves a worker,
    /// whose plans list their files.
    fn connector(&self, pin: Option<Pin>) -> Arc<dyn Connector>;
}

pub struct Reader {
    store: Store,
    scanner: Box<dyn Scanner>,
    state: Mutex<State>,
    /// Held while the store is read, so that queries that wait together share the work.
    turn: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct State {
    latest: Option<Arc<Version>>,
    /// When the last look began, and how it ended.
    look: Option<(Instant, Result<(), SourceError>)>,
    /// The version of each query, and when the query took it.
    pins: Vec<Weak<(u64, Instant)>>,
}

/// Keeps a version's files from being removed.
pub struct Pin {
    pub version: Arc<Version>,
    _use: Arc<(u64, Instant)>,
    _reader: Arc<Reader>,
}

impl Reader {
    /// It does no I/O.
    pub fn new(store: Store, scanner: Box<dyn Scanner>) -> Arc<Self> {
        Arc::new(Self { store, scanner, state: Mutex::default(), turn: Default::default() })
    }

    /// Looks for new versions and renews pins, for as long as the reader is in use.
    pub fn watch(self: &Arc<Self>) {
        let reader = Arc::downgrade(self);
        tokio::spawn(async move {
            let (mut pin, mut has_warned) = (None, false);
            while let Some(reader) = reader.upgrade() {
                // `fault` reports an error.
                reader.refresh().await.ok();
                let renewed = reader.renew_pin(&mut pin).await;
                if let Some(error) = renewed.as_ref().err().filter(|_| !has_warned) {
                    tracing::warn!(%error, "cannot pin a version, so a long query may lose its files");
                }
                has_warned = renewed.is_err();
                drop(reader);
                sleep(HEARTBEAT_INTERVAL).await;
            }
        });
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The connector that names no version.
    pub fn connector(&self) -> Arc<dyn Connector> {
        self.scanner.connector(None)
    }

    /// The last version that was seen, however long ago.
    pub fn latest(&self) -> Option<Arc<Version>> {
        self.state().latest.clone()
    }

    /// Why the last look at the store failed.
    pub fn fault(&self) -> Option<SourceError> {
        self.state().look.as_ref()?.1.clone().err()
    }

    /// A version that is recent enough to be pinned. It seldom needs the store.
    pub async fn recent(&self) -> Result<Option<Arc<Version>>, SourceError> {
        let now = Instant::now();
        self.seen_since(now.checked_sub(MAX_UNPINNED).unwrap_or(now)).await
    }

    pub async fn refresh(&self) -> Result<Option<Arc<Version>>, SourceError> {
        self.seen_since(Instant::now()).await
    }

    /// The connector of one query, which keeps the version's files for as long as it lives.
    pub fn pin(self: &Arc<Self>, version: Arc<Version>) -> Arc<dyn Connector> {
        let used = Arc::new((version.number, Instant::now()));
        self.state().pins.push(Arc::downgrade(&used));
        self.scanner.connector(Some(Pin { version, _use: used, _reader: Arc::clone(self) }))
    }

    async fn seen_since(&self, since: Instant) -> Result<Option<Arc<Version>>, SourceError> {
        let seen = || {
            let state = self.state();
            let (_, outcome) = state.look.as_ref().filter(|(began, _)| *began >= since)?;
            Some(outcome.clone().map(|()| state.latest.clone()))
        };
        if let Some(seen) = seen() {
            return seen;
        }
        let _turn = self.turn.lock().await;
        if let Some(seen) = seen() {
            return seen;
        }
        let began = Instant::now();
        let silence = || self.store.error(Fault::Unavailable, "its store does not answer");
        let found = timeout(REFRESH_TIMEOUT, self.look()).await.unwrap_or_else(|_| Err(silence()));
        let mut state = self.state();
        state.look = Some((began, found.clone().map(drop)));
        found.inspect(|it| state.latest.clone_from(it))
    }

    async fn look(&self) -> Result<Option<Arc<Version>>, SourceError> {
        let Some(number) = self.store.latest_number().await? else { return Ok(None) };
        let known = self.latest();
        if known.as_ref().is_some_and(|it| it.number == number) {
            return Ok(known);
        }
        let found = match self.store.manifest(number).await? {
            Some(manifest) => Some((number, manifest)),
            None => self.store.latest().await?,
        };
        let Some((number, manifest)) = found else { return Ok(None) };
        Ok(Some(Arc::new(self.described(number, manifest, known.as_deref()).await?)))
    }

    async fn described(
        &self,
        number: u64,
        manifest: Manifest,
        earlier: Option<&Version>,
    ) -> Result<Version, SourceError> {
        let describe = |path: String| async move {
            let table = match earlier.and_then(|it| it.descriptions.get(&path)) {
                Some(known) => Arc::clone(known),
                None => Arc::new(self.store.description(&path).await?),
            };
            Ok((path, table))
        };
        let paths: Vec<_> = manifest.contents().map(|it| it.description.clone()).collect();
        let descriptions = stream::iter(paths).map(describe).buffer_unordered(DESCRIPTIONS_AT_ONCE);
        let descriptions: Result<HashMap<_, _>, SourceError> = descriptions.try_collect().await;
        Ok(Version { number, manifest, descriptions: descriptions? })
    }

    /// A pin has a new name each time, so that the writer can tell a dead one without a clock.
    async fn renew_pin(&self, file: &mut Option<String>) -> Result<(), SourceError> {
        let oldest = {
            let pins = &mut self.state().pins;
            pins.retain(|it| it.strong_count() > 0);
            let long =
                pins.iter().filter_map(Weak::upgrade).filter(|it| it.1.elapsed() >= MAX_UNPINNED);
            long.map(|it| it.0).min()
        };
        let renewed = oldest.map(|number| Folder::Readers.fresh_path(number, "pin"));
        if let Some(path) = &renewed {
            self.store.write(path, Bytes::from_static(b"\n")).await?;
        }
        match std::mem::replace(file, renewed) {
            Some(earlier) => self.store.remove(&earlier).await,
            None => Ok(()),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
