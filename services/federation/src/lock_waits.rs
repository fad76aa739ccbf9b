//! Which of this process's statements are waiting for a lock in one engine.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use tokio::time::Instant;
use tributary_connector_api::{SourceError, TableRef};

#[derive(Default)]
pub struct LockWaits(Mutex<Vec<Weak<LockWait>>>);

#[derive(Clone)]
pub struct LockWait {
    pub query_id: String,
    pub since: Instant,
    /// What the statement will fail with if it does not get its locks.
    pub error: SourceError,
    /// At least one of these is locked. An engine does not say which.
    pub(crate) tables: Vec<TableRef>,
}

impl LockWaits {
    /// The wait is listed until the result is dropped.
    pub(crate) fn add(&self, wait: LockWait) -> Arc<LockWait> {
        let (wait, mut waits) = (Arc::new(wait), self.waits());
        waits.retain(|it| it.strong_count() > 0);
        waits.push(Arc::downgrade(&wait));
        wait
    }

    /// The oldest wait which shows that a query that reads `tables` would wait too.
    pub fn ahead_of(&self, tables: &[TableRef]) -> Option<LockWait> {
        let is_read = |table: &TableRef| {
            tables.iter().any(|it| it.name == table.name && it.namespace == table.namespace)
        };
        self.find(|wait| !wait.tables.is_empty() && wait.tables.iter().all(is_read))
    }

    pub fn of(&self, query_id: &str) -> Option<LockWait> {
        self.find(|wait| wait.query_id == query_id)
    }

    fn find(&self, test: impl Fn(&LockWait) -> bool) -> Option<LockWait> {
        let found = self.waits().iter().filter_map(Weak::upgrade).find(|it| test(it));
        found.as_deref().cloned()
    }

    fn waits(&self) -> MutexGuard<'_, Vec<Weak<LockWait>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
