//! Idle connections, kept for the next statement.
//!
//! A pool does not limit busy connections. Admission control does that.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, sleep_until};

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a peer may be silent before TCP probes it.
pub const KEEPALIVE: Duration = Duration::from_secs(10);
const MAX_IDLE_TIME: Duration = Duration::from_secs(30);

/// A connection that can be closed gracefully, so that the server logs no error.
pub trait Close: Send + 'static {
    fn close(self) -> impl Future<Output = ()> + Send;
}

pub struct Pool<C> {
    capacity: usize,
    idle: Arc<Mutex<Idle<C>>>,
}

struct Idle<C> {
    /// Each connection with its expiry, soonest first.
    connections: VecDeque<(Instant, C)>,
    is_watched: bool,
}

impl<C: Close> Pool<C> {
    pub fn new(capacity: u32) -> Self {
        let idle = Idle { connections: VecDeque::new(), is_watched: false };
        Self { capacity: capacity as usize, idle: Arc::new(Mutex::new(idle)) }
    }

    /// Takes the connection that was used last, so that the others expire when the load falls.
    pub fn take(&self) -> Option<C> {
        lock(&self.idle).connections.pop_back().map(|(_, connection)| connection)
    }

    /// Takes a connection for a ping, which must not keep it from expiring.
    pub fn borrow(&self) -> Option<Borrowed<'_, C>> {
        let held = Some(lock(&self.idle).connections.pop_back()?);
        Some(Borrowed { pool: self, held })
    }

    pub fn put(&self, connection: C) {
        self.keep_until(Instant::now() + MAX_IDLE_TIME, connection);
    }

    fn keep_until(&self, expiry: Instant, connection: C) {
        let mut idle = lock(&self.idle);
        if idle.connections.len() >= self.capacity {
            tokio::spawn(connection.close());
            return;
        }
        let at = idle.connections.partition_point(|(other, _)| *other <= expiry);
        idle.connections.insert(at, (expiry, connection));
        if !std::mem::replace(&mut idle.is_watched, true) {
            tokio::spawn(expire(Arc::downgrade(&self.idle)));
        }
    }

    /// Drops all idle connections. Call it when one was found dead, since the others are at least
    /// as old.
    pub fn clear(&self) {
        for (_, connection) in lock(&self.idle).connections.drain(..) {
            tokio::spawn(connection.close());
        }
    }
}

/// A connection that is taken for dead, and the whole pool with it, unless it is given back.
pub struct Borrowed<'a, C: Close> {
    pool: &'a Pool<C>,
    held: Option<(Instant, C)>,
}

impl<C: Close> Borrowed<'_, C> {
    pub fn connection(&mut self) -> Option<&mut C> {
        self.held.as_mut().map(|(_, connection)| connection)
    }

    pub fn give_back(mut self) {
        if let Some((expiry, connection)) = self.held.take() {
            self.pool.keep_until(expiry, connection);
        }
    }
}

impl<C: Close> Drop for Borrowed<'_, C> {
    fn drop(&mut self) {
        if self.held.is_some() && Handle::try_current().is_ok() {
            self.pool.clear();
        }
    }
}

/// Closes connections as they expire, until the pool is empty or dropped.
async fn expire<C: Close>(idle: Weak<Mutex<Idle<C>>>) {
    while let Some(expiry) = idle.upgrade().and_then(|idle| lock(&idle).close_expired()) {
        sleep_until(expiry).await;
    }
}

impl<C: Close> Idle<C> {
    /// Returns the next expiry.
    fn close_expired(&mut self) -> Option<Instant> {
        let now = Instant::now();
        while let Some((_, connection)) = self.connections.pop_front_if(|(at, _)| *at <= now) {
            tokio::spawn(connection.close());
        }
        self.is_watched = !self.connections.is_empty();
        self.connections.front().map(|(expiry, _)| *expiry)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
