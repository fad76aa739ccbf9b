//! A value read from files, and read again when they change.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub struct Reloading<T>(Arc<ArcSwap<T>>);

impl<T> Clone for Reloading<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Reloading<T> {
    /// A later `load` that fails is logged, and leaves the last good value in place.
    pub fn new<E: Display>(
        files: Vec<PathBuf>,
        load: impl Fn() -> Result<T, E> + Send + 'static,
    ) -> Result<Self, E> {
        // Compare contents rather than modification times, since Kubernetes updates a mounted
        // Secret by swapping links.
        let contents =
            move || files.iter().map(|file| std::fs::read(file).ok()).collect::<Vec<_>>();
        let mut seen = contents();
        let value = Arc::new(ArcSwap::from_pointee(load()?));
        let wanted = Arc::downgrade(&value);
        std::thread::spawn(move || {
            loop {
                std::thread::sleep(POLL_INTERVAL);
                let Some(value) = wanted.upgrade() else { return };
                let now = contents();
                if now != seen {
                    seen = now;
                    match load() {
                        Ok(fresh) => value.store(Arc::new(fresh)),
                        Err(error) => tracing::warn!(%error, "keeping what was loaded before"),
                    }
                }
            }
        });
        Ok(Self(value))
    }

    /// A value that comes from no file.
    pub fn fixed(value: T) -> Self {
        Self(Arc::new(ArcSwap::from_pointee(value)))
    }

    pub fn current(&self) -> Arc<T> {
        self.0.load_full()
    }
}
