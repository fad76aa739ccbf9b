//! Counts each user's running queries, and ends a query that is cancelled or runs out of time.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tributary_telemetry::metrics;

use crate::error::Error;

type Batches<E> = BoxStream<'static, Result<RecordBatch, E>>;

/// How many cancellations of queries that have yet to start are remembered.
const MAX_WITHDRAWN: usize = 500;

#[derive(Clone, Copy, Default)]
pub struct Timeouts {
    /// From the query's start to its last row.
    pub total: Option<Duration>,
    /// The part of `total` that binding has used.
    pub spent: Duration,
    /// For the client to take the next batch.
    pub idle: Option<Duration>,
}

pub struct Supervisor {
    state: Mutex<State>,
    queries_per_user: usize,
}

#[derive(Default)]
struct State {
    /// By user.
    running: HashMap<String, Vec<Arc<Running>>>,
    /// Each with its user and id.
    withdrawn: VecDeque<(String, String)>,
}

struct Running {
    user: String,
    id: String,
    cancelled: CancellationToken,
}

impl Supervisor {
    pub fn new(queries_per_user: usize) -> Arc<Self> {
        Arc::new(Self { state: Mutex::default(), queries_per_user })
    }

    /// Drives `batches` on a task of its own, so that a timeout or a cancellation frees the sources
    /// even while the client reads nothing. It runs at most one batch ahead of the client.
    ///
    /// `on_end` is called once with the outcome, before the client hears of it. It is called for a
    /// query that is refused, too.
    pub fn supervise<E: From<Error> + Send + 'static>(
        self: &Arc<Self>,
        (user, id): (&str, &str),
        timeouts: Timeouts,
        batches: Batches<E>,
        on_end: impl FnOnce(Option<&E>) + Send + 'static,
    ) -> Result<Batches<E>, E> {
        let query = match self.admit(user, id).map_err(E::from) {
            Ok(query) => query,
            Err(refusal) => {
                on_end(Some(&refusal));
                return Err(refusal);
            }
        };
        let panicked = |panic| Err(Error::Panicked(panic).into());
        let (sender, mut receiver) = mpsc::channel(1);
        let work = tokio::spawn(pump(batches, sender, query.cancelled.clone(), timeouts));
        let supervisor = Arc::clone(self);
        let outcome = tokio::spawn(async move {
            let outcome = work.await.unwrap_or_else(panicked);
            supervisor.release(&query);
            on_end(outcome.as_ref().err());
            outcome
        });
        let rows = stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok);
        let error = stream::once(outcome)
            .filter_map(move |it| future::ready(it.unwrap_or_else(panicked).err().map(Err)));
        Ok(rows.chain(error).boxed())
    }

    /// Says whether the user had such a query running here.
    pub fn cancel(&self, user: &str, id: &str) -> bool {
        let state = self.state();
        let matching = state.running.get(user).into_iter().flatten().filter(|it| it.id == id);
        matching.map(|query| query.cancelled.cancel()).count() > 0
    }

    /// Cancels a query, or refuses it when it comes if it has not started yet. Says whether it had.
    pub fn withdraw(&self, user: &str, id: &str) -> bool {
        let mut state = self.state();
        state.withdrawn.truncate(MAX_WITHDRAWN - 1);
        state.withdrawn.push_front((user.to_owned(), id.to_owned()));
        drop(state);
        self.cancel(user, id)
    }

    pub fn is_idle(&self) -> bool {
        self.state().running.is_empty()
    }

    fn admit(&self, user: &str, id: &str) -> Result<Arc<Running>, Error> {
        let mut state = self.state();
        if state.withdrawn.iter().any(|it| it.0 == user && it.1 == id) {
            return Err(Error::Cancelled);
        }
        let (running, limit) =
            (state.running.entry(user.to_owned()).or_default(), self.queries_per_user);
        if running.len() >= limit {
            return Err(Error::TooManyQueries { user: user.to_owned(), limit });
        }
        let cancelled = CancellationToken::new();
        let query = Arc::new(Running { user: user.to_owned(), id: id.to_owned(), cancelled });
        running.push(Arc::clone(&query));
        metrics::queries::running_changed(1);
        Ok(query)
    }

    fn release(&self, query: &Arc<Running>) {
        let mut state = self.state();
        if let Some(running) = state.running.get_mut(&query.user) {
            running.retain(|other| !Arc::ptr_eq(other, query));
            if running.is_empty() {
                state.running.remove(&query.user);
            }
        }
        metrics::queries::running_changed(-1);
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn pump<E: From<Error>>(
    mut batches: Batches<E>,
    sender: mpsc::Sender<RecordBatch>,
    cancelled: CancellationToken,
    timeouts: Timeouts,
) -> Result<(), E> {
    let forward = async {
        while let Some(batch) = batches.try_next().await? {
            tokio::select! {
                biased;
                sent = sender.send(batch) => sent.map_err(|_| Error::Cancelled)?,
                idle = elapse(timeouts.idle) => return Err(Error::Unread(idle).into()),
            }
        }
        Ok(())
    };
    tokio::select! {
        biased;
        () = cancelled.cancelled() => Err(Error::Cancelled.into()),
        _ = elapse(timeouts.total.map(|it| it.saturating_sub(timeouts.spent))) => {
            Err(Error::TimedOut(timeouts.total.unwrap_or_default()).into())
        }
        outcome = forward => outcome,
        () = sender.closed() => Err(Error::Cancelled.into()),
    }
}

/// Completes when `timeout` has passed, with the error to give.
pub async fn expire(timeout: Option<Duration>) -> Error {
    Error::TimedOut(elapse(timeout).await)
}

async fn elapse(time: Option<Duration>) -> Duration {
    let Some(time) = time else { return std::future::pending().await };
    tokio::time::sleep(time).await;
    time
}
