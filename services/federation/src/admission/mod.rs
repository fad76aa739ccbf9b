//! Keeps a process within its share of each engine's connections, and divides them among users.
//!
//! Anything that uses a connection, whether a query or discovery, must first hold a [`Permit`].

mod ledger;
#[cfg(test)]
mod tests;
mod ticket;

use std::collections::HashMap;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use ledger::Ledger;
pub use ledger::OVERDUE_AFTER;
pub use ticket::{Claim, Running, Ticket};

/// When a user has this many queries waiting for one engine, further ones are rejected at once.
const MAX_QUEUE_LENGTH: usize = 256;
/// Queries become overdue or stuck without any event in the queue, so a waiter looks this often.
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);
const DEADLOCK_TIMEOUT: Duration = Duration::from_secs(2);

/// The queues, keyed by engine name so that a queue outlives a change of the engine's settings.
#[derive(Debug, Default)]
pub struct AdmissionQueues(Mutex<HashMap<String, Arc<AdmissionQueue>>>);

#[derive(Debug)]
pub struct AdmissionQueue(Mutex<State>);

#[derive(Debug)]
struct State {
    ledger: Ledger,
    waiters: Vec<Waiter>,
    reviewed: Instant,
}

#[derive(Debug)]
struct Waiter {
    claim: Claim,
    wanted: usize,
    /// Whether the query has yet to start.
    is_new: bool,
    reply: oneshot::Sender<Permit>,
}

/// The right to use a number of connections, until the permit is dropped.
#[derive(Debug)]
pub struct Permit {
    queue: Arc<AdmissionQueue>,
    ticket: Arc<Ticket>,
    connections: usize,
}

impl AdmissionQueues {
    /// The engine's queue. A new queue allows one connection until it is resized.
    pub fn of(&self, engine: &str) -> Arc<AdmissionQueue> {
        let mut queues = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let queue = || {
            let state =
                State { ledger: Ledger::new(1), waiters: Vec::new(), reviewed: Instant::now() };
            Arc::new(AdmissionQueue(Mutex::new(state)))
        };
        Arc::clone(queues.entry(engine.to_owned()).or_insert_with(queue))
    }
}

impl AdmissionQueue {
    /// Sets the capacity. A smaller one takes effect as connections come back.
    pub fn resize(self: &Arc<Self>, share: usize) {
        let mut state = self.state();
        if std::mem::replace(&mut state.ledger.capacity, share.max(1)) < share {
            self.dispatch(state);
        }
    }

    /// Waits until a query may start, and takes up to `wanted` connections for it. Returns `None` if
    /// its user has too many queries waiting.
    pub async fn enter(self: &Arc<Self>, claim: &Claim, wanted: usize) -> Option<Permit> {
        let is_own = |it: &&Waiter| it.is_new && it.claim.ticket.user == claim.ticket.user;
        if self.state().waiters.iter().filter(is_own).count() >= MAX_QUEUE_LENGTH {
            return None;
        }
        self.wait(claim, wanted, true).await
    }

    /// Waits for one more connection for a query that has started. Returns `None` if the query is in
    /// a deadlock, which it must end by giving back what it holds.
    pub async fn resume(self: &Arc<Self>, claim: &Claim) -> Option<Permit> {
        self.wait(claim, 1, false).await
    }

    /// Waits for one connection, however long the queue is. This is for Tributary's internal work.
    pub async fn wait_for_one(self: &Arc<Self>) -> Option<Permit> {
        self.resume(&Claim { is_short: true, ..Claim::long("") }).await
    }

    /// The number of connections that are currently granted.
    pub fn busy(&self) -> usize {
        self.state().ledger.busy()
    }

    /// The number of queries that wait for a connection.
    pub fn queued(&self) -> usize {
        let state = self.state();
        let queries = state.waiters.iter().filter(|it| !it.claim.ticket.user.is_empty());
        let mut tickets: Vec<_> = queries.map(|it| Arc::as_ptr(&it.claim.ticket)).collect();
        tickets.sort();
        tickets.dedup();
        tickets.len()
    }

    async fn wait(self: &Arc<Self>, claim: &Claim, wanted: usize, is_new: bool) -> Option<Permit> {
        let (reply, permit) = oneshot::channel();
        let mut place = Place::new(self, &claim.ticket, permit);
        {
            let mut state = self.state();
            state.waiters.push(Waiter { claim: claim.clone(), wanted, is_new, reply });
            self.dispatch(state);
        }
        let mut deadlock = pin!(async {
            let mut last_free = Instant::now();
            while last_free.elapsed() < DEADLOCK_TIMEOUT {
                sleep(REVIEW_INTERVAL).await;
                let state = self.state();
                if is_new || !claim.ticket.is_stuck() || !state.ledger.is_deadlocked() {
                    last_free = Instant::now();
                }
                if state.reviewed.elapsed() >= REVIEW_INTERVAL / 2 {
                    self.dispatch(state);
                }
            }
        });
        tokio::select! {
            biased;
            permit = &mut place.permit => permit.ok(),
            () = &mut deadlock => None,
        }
    }

    /// Gives free connections to the waiters whose turn it is.
    fn dispatch(self: &Arc<Self>, mut state: MutexGuard<'_, State>) {
        let (now, mut grants) = (Instant::now(), Vec::new());
        let State { ledger, waiters, reviewed } = &mut *state;
        *reviewed = now;
        while ledger.busy() < ledger.capacity {
            let admitted = (0..waiters.len()).filter(|at| ledger.admits(&waiters[*at].claim, now));
            let Some(next) = admitted.min_by_key(|at| ledger.rank(&waiters[*at].claim, now)) else {
                break;
            };
            let Waiter { claim, wanted, reply, .. } = waiters.remove(next);
            let connections = ledger.size(&claim, wanted, waiters.iter().map(|it| &it.claim));
            ledger.add(&claim, connections, now);
            claim.ticket.held.fetch_add(connections, Relaxed);
            grants.push((
                reply,
                Permit { queue: Arc::clone(self), ticket: claim.ticket, connections },
            ));
        }
        if waiters.iter().any(|it| it.claim.is_short) {
            ledger.preempt(now);
        }
        // A permit that nobody takes is dropped, and that needs the lock.
        drop(state);
        grants.into_iter().for_each(|(reply, permit)| drop(reply.send(permit)));
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Permit {
    pub fn connections(&self) -> usize {
        self.connections
    }

    /// Divides the permit into one for each of its connections.
    pub fn split(mut self) -> Vec<Self> {
        let one = |it: &Self| Self {
            queue: Arc::clone(&it.queue),
            ticket: Arc::clone(&it.ticket),
            connections: 1,
        };
        (0..std::mem::take(&mut self.connections)).map(|_| one(&self)).collect()
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if self.connections > 0 {
            self.ticket.held.fetch_sub(self.connections, Relaxed);
            let mut state = self.queue.state();
            state.ledger.remove(&self.ticket, self.connections);
            self.queue.dispatch(state);
        }
    }
}

/// A place in the queue, which is given up even if the waiting future is dropped.
struct Place<'a> {
    queue: &'a AdmissionQueue,
    ticket: &'a Ticket,
    permit: oneshot::Receiver<Permit>,
}

impl<'a> Place<'a> {
    fn new(
        queue: &'a AdmissionQueue,
        ticket: &'a Ticket,
        permit: oneshot::Receiver<Permit>,
    ) -> Self {
        ticket.start_waiting();
        Self { queue, ticket, permit }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.ticket.stop_waiting();
        if !self.permit.is_terminated() {
            self.permit.close();
            self.queue.state().waiters.retain(|it| !it.reply.is_closed());
        }
    }
}
