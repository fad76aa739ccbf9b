//! The memory pool of a process. Each run reserves through a view of its own, which knows its user.
//!
//! [`shares`] decides what is granted. This file keeps the books, and takes memory back from a user
//! who holds more than a fair share of it.

mod shares;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use datafusion::common::{Result, human_readable_size, resources_err};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};

use crate::job::Account;
use crate::stop::{Reason, Stop};
use crate::task_context::blocking;
use shares::{Books, Request, Verdict};

/// How long a user who is above the fair share has to give memory back, before a query is stopped.
const GRACE: Duration = Duration::from_millis(250);
/// How long a stopped query may take to free its memory.
const EVICTION_TIMEOUT: Duration = Duration::from_secs(2);
/// Some operators copy their whole state as it grows or when they end, and reserve nothing for that.
/// For each: its name, the size beyond which copies are counted, and how many it makes.
const COPYING_OPERATORS: [(&str, usize, usize); 6] = [
    ("AggregateStream", 32 << 20, 3),
    ("OrderedFinalAggregateStream", 32 << 20, 2),
    ("TopK", 32 << 20, 1),
    ("PartialHashAggregateStream", 2 << 20, 2),
    ("FinalHashAggregateStream", 4 << 20, 1),
    ("SingleHashAggregateStream", 4 << 20, 1),
];

#[derive(Debug)]
pub(crate) struct Memory {
    books: Mutex<Books>,
    freed: Condvar,
}

impl Memory {
    pub(crate) fn new(limit: Option<usize>) -> Arc<Self> {
        Arc::new(Self { books: Mutex::new(Books::new(limit)), freed: Condvar::new() })
    }

    pub(crate) fn reserved(&self) -> usize {
        self.books().total()
    }

    /// `stop` is requested if the query must give its memory up.
    pub(crate) fn pool_for(
        self: &Arc<Self>,
        account: &Account,
        stop: &Arc<Stop>,
    ) -> Arc<dyn MemoryPool> {
        let query = self.books().open(&account.user, Arc::clone(stop));
        Arc::new(QueryPool { memory: Arc::clone(self), account: account.clone(), query })
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Grants the request if it can be granted within `timeout`.
    fn wait_for(&self, request: &Request<'_>, timeout: Duration) -> bool {
        let wait = || {
            let mut is_granted = false;
            let is_waiting = |books: &mut Books| {
                let verdict = books.request(request);
                is_granted = verdict == Verdict::Granted;
                verdict == Verdict::HeldByOthers
            };
            drop(self.freed.wait_timeout_while(self.books(), timeout, is_waiting));
            is_granted
        };
        blocking(wait).unwrap_or(false)
    }

    fn reclaim(&self, request: &Request<'_>) -> bool {
        if self.wait_for(request, GRACE) {
            return true;
        }
        let victims = self.books().victims(request);
        victims.iter().for_each(|it| it.request(Reason::Evicted));
        !victims.is_empty() && self.wait_for(request, EVICTION_TIMEOUT)
    }
}

#[derive(Debug)]
struct QueryPool {
    memory: Arc<Memory>,
    account: Account,
    query: u64,
}

impl QueryPool {
    fn request(&self, reservation: &MemoryReservation, bytes: usize) -> Request<'_> {
        let (consumer, held) = (reservation.consumer(), reservation.size());
        let copying = COPYING_OPERATORS.iter().find(|it| consumer.name().starts_with(it.0));
        let (free, copies) = copying.map_or((0, 0), |it| (it.1, it.2));
        let cost =
            |size: usize| size.saturating_add(size.saturating_sub(free).saturating_mul(copies));
        Request {
            account: &self.account,
            query: self.query,
            held: cost(held),
            bytes: cost(held.saturating_add(bytes)) - cost(held),
            can_spill: consumer.can_spill(),
            is_greedy: consumer.name().starts_with("ExternalSorter"),
        }
    }
}

impl MemoryPool for QueryPool {
    fn name(&self) -> &str {
        "query"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        if consumer.can_spill() {
            self.memory.books().count_spillers(&self.account.user, 1);
        }
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        if consumer.can_spill() {
            self.memory.books().count_spillers(&self.account.user, -1);
        }
    }

    fn grow(&self, reservation: &MemoryReservation, bytes: usize) {
        self.memory.books().add(&self.request(reservation, bytes));
    }

    fn shrink(&self, reservation: &MemoryReservation, bytes: usize) {
        self.memory.books().remove(&self.request(reservation, bytes));
        self.memory.freed.notify_all();
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        let (request, operator) = (self.request(reservation, bytes), reservation.consumer().name());
        let verdict = self.memory.books().request(&request);
        let is_needed = !request.is_greedy;
        let limit = match verdict {
            Verdict::Granted => return Ok(()),
            Verdict::HeldByOthers if is_needed && self.memory.reclaim(&request) => return Ok(()),
            Verdict::PastUserLimit => "the memory limit of its user's group",
            Verdict::HeldByOthers | Verdict::PastShare => "its share of --memory-limit",
        };
        resources_err!(
            "the query needs more memory than {limit}: {} asked for {}, on top of {}",
            operator.split('[').next().unwrap_or(operator),
            human_readable_size(bytes),
            human_readable_size(request.held)
        )
    }

    /// What all of the user's queries hold.
    fn reserved(&self) -> usize {
        self.memory.books().used_by(&self.account.user)
    }

    /// What all of the user's queries may hold at the moment.
    fn memory_limit(&self) -> MemoryLimit {
        self.memory.books().room(&self.account).map_or(MemoryLimit::Infinite, MemoryLimit::Finite)
    }
}

impl fmt::Display for QueryPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Drop for QueryPool {
    fn drop(&mut self) {
        self.memory.books().close(&self.account.user, self.query);
    }
}
