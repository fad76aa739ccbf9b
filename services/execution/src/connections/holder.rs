//! The connection that holds a query's snapshot.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tributary_connector_api::Snapshot;
use tributary_federation::Permit;

/// It runs statements too, one at a time. Dropping it ends the snapshot.
pub(crate) struct SnapshotHolder {
    pub(crate) snapshot: Arc<dyn Snapshot>,
    pub(super) turn: Arc<Semaphore>,
    is_alone: AtomicBool,
    /// `None` only during the drop.
    permit: Option<Permit>,
}

impl SnapshotHolder {
    pub(super) fn new(snapshot: Arc<dyn Snapshot>, permit: Permit) -> Arc<Self> {
        let (is_alone, turn) = (snapshot.token().is_none().into(), Arc::new(Semaphore::new(1)));
        Arc::new(Self { snapshot, turn, is_alone, permit: Some(permit) })
    }

    /// Whether no other connection can read in the snapshot.
    pub(super) fn is_alone(&self) -> bool {
        self.is_alone.load(Ordering::Relaxed)
    }

    pub(crate) fn set_alone(&self) {
        self.is_alone.store(true, Ordering::Relaxed);
    }
}

impl Drop for SnapshotHolder {
    /// The connection counts against the limit until its transaction has ended.
    fn drop(&mut self) {
        let (snapshot, permit) = (Arc::clone(&self.snapshot), self.permit.take());
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move {
                snapshot.close().await;
                drop(permit);
            });
        }
    }
}
