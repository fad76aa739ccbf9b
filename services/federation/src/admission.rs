//! Keeps a process within its share of each engine's connections.
//!
//! Anything that uses a connection, whether a query or discovery, must first hold a [`Permit`].

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// When this many queries are waiting for one engine, further queries are rejected at once.
const MAX_QUEUE_LENGTH: usize = 256;
/// A query may take up to this many free connections, or half of the free connections if that is
/// more.
const MIN_PERMIT_SIZE: usize = 4;

/// The queues, keyed by engine name so that a queue outlives a change of the engine's settings.
#[derive(Debug, Default)]
pub struct AdmissionQueues(Mutex<HashMap<String, Arc<AdmissionQueue>>>);

#[derive(Debug)]
pub struct AdmissionQueue {
    permits: Arc<Semaphore>,
    capacity: Mutex<usize>,
    waiting: AtomicUsize,
}

/// The right to use a number of connections, until the permit is dropped.
#[derive(Debug)]
pub struct Permit(OwnedSemaphorePermit);

impl AdmissionQueues {
    /// The engine's queue. A new queue allows one connection until it is resized.
    pub fn of(&self, engine: &str) -> Arc<AdmissionQueue> {
        let mut queues = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let queue = || AdmissionQueue {
            permits: Arc::new(Semaphore::new(1)),
            capacity: Mutex::new(1),
            waiting: AtomicUsize::new(0),
        };
        Arc::clone(queues.entry(engine.to_owned()).or_insert_with(|| Arc::new(queue())))
    }
}

impl AdmissionQueue {
    /// Sets the capacity to `share`. Shrinking removes only free connections, so a later call must
    /// remove those that are busy now.
    pub fn resize(&self, share: usize) {
        let mut capacity = self.capacity.lock().unwrap_or_else(PoisonError::into_inner);
        if share >= *capacity {
            self.permits.add_permits(share - *capacity);
            *capacity = share;
        } else {
            *capacity -= self.permits.forget_permits(*capacity - share.max(1));
        }
    }

    /// Waits in line for one connection, then takes free connections up to a total of `wanted`.
    /// Returns `None` if the queue is full.
    pub async fn enter(&self, wanted: usize) -> Option<Permit> {
        let queued = Queued(&self.waiting);
        if self.waiting.fetch_add(1, Ordering::Relaxed) >= MAX_QUEUE_LENGTH {
            return None;
        }
        let Permit(mut permit) = self.wait_for_one().await?;
        drop(queued);
        let free = self.permits.available_permits() + 1;
        let more = wanted.min(free.min(MIN_PERMIT_SIZE).max(free / 2)).saturating_sub(1);
        if let Ok(more) = Arc::clone(&self.permits).try_acquire_many_owned(more as u32) {
            permit.merge(more);
        }
        Some(Permit(permit))
    }

    /// The number of connections that are currently granted.
    pub fn busy(&self) -> usize {
        let capacity = self.capacity.lock().unwrap_or_else(PoisonError::into_inner);
        capacity.saturating_sub(self.permits.available_permits())
    }

    pub fn queued(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }

    /// Waits for one connection, however long the queue is. This is for Tributary's internal work.
    pub async fn wait_for_one(&self) -> Option<Permit> {
        Arc::clone(&self.permits).acquire_owned().await.ok().map(Permit)
    }
}

impl Permit {
    pub fn connections(&self) -> usize {
        self.0.num_permits()
    }

    /// Moves one connection from this permit into a new permit.
    pub fn split_one(&mut self) -> Option<Self> {
        self.0.split(1).map(Self)
    }
}

/// Decrements the count of waiting queries, even if the waiting future is dropped.
struct Queued<'a>(&'a AtomicUsize);

impl Drop for Queued<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn queue(share: usize) -> Arc<AdmissionQueue> {
        let queue = AdmissionQueues::default().of("erp");
        queue.resize(share);
        queue
    }

    /// `None` if the query would have to wait.
    fn enter(queue: &AdmissionQueue, wanted: usize) -> Option<Permit> {
        queue.enter(wanted).now_or_never().flatten()
    }

    #[test]
    fn a_greedy_query_leaves_connections_for_others() {
        let queue = queue(16);
        let permits: Vec<_> = std::iter::from_fn(|| enter(&queue, 100)).collect();
        assert_eq!(permits.iter().map(Permit::connections).collect::<Vec<_>>(), [8, 4, 4]);
        assert_eq!((queue.busy(), queue.queued()), (16, 0));
        drop(permits);
        assert_eq!(queue.busy(), 0);
    }

    #[test]
    fn queries_are_admitted_in_order_and_a_full_queue_refuses_at_once() {
        let queue = queue(1);
        let running = enter(&queue, 1);
        let mut waiting: Vec<_> = (0..MAX_QUEUE_LENGTH).map(|_| queue.enter(1).boxed()).collect();
        assert!(waiting.iter_mut().all(|it| it.now_or_never().is_none()));
        assert!(matches!(queue.enter(1).now_or_never(), Some(None)));

        drop(running);
        assert!((&mut waiting[1]).now_or_never().is_none());
        assert!(matches!((&mut waiting[0]).now_or_never(), Some(Some(_))));
        drop(waiting);
        assert_eq!((queue.busy(), queue.queued()), (0, 0));
    }

    #[test]
    fn a_smaller_share_takes_effect_as_connections_come_back() {
        let queue = queue(4);
        let permit = enter(&queue, 4);
        queue.resize(2);
        assert_eq!(queue.busy(), 4);
        drop(permit);
        queue.resize(2);
        assert_eq!(enter(&queue, 4).as_ref().map(Permit::connections), Some(2));
    }
}
