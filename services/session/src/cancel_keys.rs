//! The secrets by which a client of PostgreSQL's protocol cancels what its connection is running.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;
use tributary_proto::cancel_order::Target;

use crate::QueryService;

/// A process id and a secret, of four bytes each.
type Key = [u8; 8];

#[derive(Clone, Default)]
pub(crate) struct CancelKeys(Arc<Mutex<HashMap<Key, watch::Sender<()>>>>);

/// One connection's key, which is valid until this is dropped.
pub struct CancelKey {
    /// Both are random, so that keys differ among planners too.
    pub pid: i32,
    pub secret: i32,
    requests: watch::Receiver<()>,
    keys: CancelKeys,
}

fn key(pid: i32, secret: i32) -> Key {
    (i64::from(pid) << 32 | i64::from(secret.cast_unsigned())).to_be_bytes()
}

impl CancelKeys {
    fn all(&self) -> MutexGuard<'_, HashMap<Key, watch::Sender<()>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Says whether the key is that of a connection to this planner.
    pub(crate) fn cancel(&self, key: &[u8]) -> bool {
        let all = self.all();
        let connection = Key::try_from(key).ok().and_then(|key| all.get(&key));
        connection.map(|it| it.send_replace(())).is_some()
    }
}

impl QueryService {
    pub fn new_cancel_key(&self) -> CancelKey {
        let (pid, secret) = (rand::random_range(1..=i32::MAX), rand::random());
        let (sender, requests) = watch::channel(());
        self.cancel_keys.all().insert(key(pid, secret), sender);
        CancelKey { pid, secret, requests, keys: self.cancel_keys.clone() }
    }

    /// `key` is the body of a cancel request: the process id, and then the secret. The client gets
    /// no answer, whether or not the key is known.
    pub async fn cancel_by_key(&self, key: &[u8]) {
        if Key::try_from(key).is_ok() {
            self.cancel_anywhere(Target::CancelKey(key.to_vec())).await;
        }
    }
}

impl CancelKey {
    /// Forgets the requests so far, since they were not meant for what the client sends next.
    pub fn clear(&mut self) {
        self.requests.mark_unchanged();
    }

    /// Completes at the next request, or at once if one is waiting.
    pub async fn cancelled(&mut self) {
        if self.requests.changed().await.is_err() {
            std::future::pending().await
        }
    }
}

impl Drop for CancelKey {
    fn drop(&mut self) {
        self.keys.all().remove(&key(self.pid, self.secret));
    }
}
