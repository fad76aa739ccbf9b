//! Who asks for connections.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// One attempt at a query, as the queues of all its engines see it.
#[derive(Debug, Default)]
pub struct Ticket {
    pub(super) user: String,
    pub(super) held: AtomicUsize,
    /// For how many connections it is queued, and since when it has been for any.
    waiting: Mutex<Option<(usize, Instant)>>,
    running: AtomicUsize,
    can_start_again: AtomicBool,
    is_unread: AtomicBool,
    pub(super) preempted: CancellationToken,
}

/// A ticket's request to one engine.
#[derive(Clone, Debug)]
pub struct Claim {
    pub ticket: Arc<Ticket>,
    /// Among one user's claims, the oldest goes first.
    pub since: Instant,
    /// Whether its statements are expected to end soon, so that it may use the reserve.
    pub is_short: bool,
    /// A hash of the tables that it reads.
    pub tables: u64,
}

/// Marks that a ticket has a statement running, until it is dropped.
#[derive(Debug)]
pub struct Running(Arc<Ticket>);

impl Ticket {
    pub fn new(user: &str) -> Arc<Self> {
        Arc::new(Self { user: user.to_owned(), ..Self::default() })
    }

    /// Says whether the attempt could be dropped and started again without its client noticing.
    pub fn set_preemptible(&self, can_start_again: bool) {
        self.can_start_again.store(can_start_again, Relaxed);
    }

    /// Completes when the attempt is asked to give its connections to short queries.
    pub async fn preempted(&self) {
        self.preempted.cancelled().await;
    }

    /// Says whether the client is keeping the query's rows waiting.
    pub fn set_unread(&self, is_unread: bool) {
        self.is_unread.store(is_unread, Relaxed);
    }

    pub fn is_unread(&self) -> bool {
        self.is_unread.load(Relaxed)
    }

    pub fn holds_connections(&self) -> bool {
        self.held.load(Relaxed) > 0
    }

    pub fn running(self: &Arc<Self>) -> Running {
        self.running.fetch_add(1, Relaxed);
        Running(Arc::clone(self))
    }

    /// Whether it has been queued, at any engine, for at least this long.
    pub fn has_waited(&self, time: Duration) -> bool {
        self.waiting().is_some_and(|(_, since)| since.elapsed() >= time)
    }

    pub(super) fn start_waiting(&self) {
        self.waiting().get_or_insert((0, Instant::now())).0 += 1;
    }

    pub(super) fn stop_waiting(&self) {
        self.waiting().take_if(|(count, _)| {
            *count -= 1;
            *count == 0
        });
    }

    fn waiting(&self) -> MutexGuard<'_, Option<(usize, Instant)>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn is_preemptible(&self) -> bool {
        self.can_start_again.load(Relaxed)
    }

    /// Whether it holds connections that it cannot give back until it gets another.
    pub(super) fn is_stuck(&self) -> bool {
        self.holds_connections() && self.waiting().is_some() && self.running.load(Relaxed) == 0
    }
}

impl Claim {
    /// A claim that stays out of the reserve.
    pub fn long(user: &str) -> Self {
        Self { ticket: Ticket::new(user), since: Instant::now(), is_short: false, tables: 0 }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.running.fetch_sub(1, Relaxed);
    }
}
