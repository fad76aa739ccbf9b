//! Watches over queries: ends them when told to or on time, and records how each one ended.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tonic::Code;
use tributary_telemetry::metrics;

use crate::record::Record;
use crate::{Error, Result, User};

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// How many finished queries, and cancellations of ones yet to start, are remembered.
const REMEMBERED: usize = 500;

struct Running {
    record: Record,
    since: Instant,
    rows: AtomicU64,
    cancelled: CancellationToken,
}

impl Running {
    fn record(&self) -> Record {
        let (elapsed, rows) = (self.since.elapsed(), self.rows.load(Ordering::Relaxed));
        Record { elapsed, rows, ..self.record.clone() }
    }
}

#[derive(Default)]
struct State {
    /// By user.
    running: HashMap<String, Vec<Arc<Running>>>,
    finished: VecDeque<Record>,
    /// The user and id of tickets that were cancelled before anyone fetched them.
    withdrawn: VecDeque<(String, String)>,
}

pub(crate) struct Queries {
    state: Mutex<State>,
    per_user: usize,
    slow: Duration,
}

impl Queries {
    pub(crate) fn new(per_user: usize, slow: Duration) -> Self {
        Self { state: Mutex::default(), per_user, slow }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Drives `batches` on a task of its own, so that a timeout or a cancellation frees the
    /// sources even while the client reads nothing. It runs one batch ahead of the client at most.
    pub(crate) fn supervise(
        self: &Arc<Self>,
        record: Record,
        timeout: Option<Duration>,
        batches: Batches,
    ) -> Result<Batches> {
        let query = self.admit(&record).inspect_err(|error| self.close(record, Some(error)))?;
        let (sender, mut receiver) = mpsc::channel(1);
        let work = tokio::spawn(pump(batches, sender, query.clone(), timeout));
        let queries = self.clone();
        let ending = tokio::spawn(async move {
            let ending = work.await.unwrap_or_else(|panic| Err(crashed(panic)));
            queries.release(&query);
            queries.close(query.record(), ending.as_ref().err());
            ending
        });
        let rows = stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok);
        let ending = stream::once(async { ending.await.map_err(crashed)?.map(|()| None) });
        Ok(rows.chain(ending.try_filter_map(|none| async { Ok(none) })).boxed())
    }

    fn admit(&self, record: &Record) -> Result<Arc<Running>> {
        let mut state = self.state();
        if state.withdrawn.iter().any(|(user, id)| *id == record.id && *user == record.user) {
            return Err(cancelled());
        }
        let running = state.running.entry(record.user.clone()).or_default();
        if running.len() >= self.per_user {
            let message = format!(
                "{} is at the limit of {} queries at once; let one finish first",
                record.user, self.per_user
            );
            return Err(Error::new(Code::ResourceExhausted, message));
        }
        let (since, rows, cancelled) = (Instant::now(), 0.into(), CancellationToken::new());
        let query = Arc::new(Running { record: record.clone(), since, rows, cancelled });
        running.push(query.clone());
        metrics::queries::running_changed(1);
        Ok(query)
    }

    fn release(&self, query: &Arc<Running>) {
        let mut state = self.state();
        if let Some(running) = state.running.get_mut(&query.record.user) {
            running.retain(|other| !Arc::ptr_eq(other, query));
            if running.is_empty() {
                state.running.remove(&query.record.user);
            }
        }
        metrics::queries::running_changed(-1);
    }

    /// Notes the end of a query, or of an attempt at one.
    pub(crate) fn close(&self, mut record: Record, error: Option<&Error>) {
        record.close(error, self.slow);
        remember(&mut self.state().finished, record);
    }

    /// Says whether the user had such a query running here.
    pub(crate) fn cancel(&self, user: &User, id: &str) -> bool {
        let state = self.state();
        let running = state.running.get(&user.name).into_iter().flatten();
        let matching = running.filter(|query| query.record.id == id);
        matching.map(|query| query.cancelled.cancel()).count() > 0
    }

    /// Cancels a ticket, whether or not it has been fetched.
    pub(crate) fn withdraw(&self, user: &User, id: &str) {
        remember(&mut self.state().withdrawn, (user.name.clone(), id.to_owned()));
        self.cancel(user, id);
    }

    /// The user's own queries, since a statement's text can hold secrets.
    pub(crate) fn records(&self, user: &User) -> Vec<Record> {
        let state = self.state();
        let finished = state.finished.iter().filter(|record| record.user == user.name).cloned();
        let running = state.running.get(&user.name).into_iter().flatten();
        finished.chain(running.map(|query| query.record())).collect()
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.state().running.is_empty()
    }
}

pub(crate) fn remember<T>(recent: &mut VecDeque<T>, item: T) {
    if recent.len() == REMEMBERED {
        recent.pop_front();
    }
    recent.push_back(item);
}

async fn pump(
    mut batches: Batches,
    sender: mpsc::Sender<RecordBatch>,
    query: Arc<Running>,
    timeout: Option<Duration>,
) -> Result<()> {
    let forward = async {
        while let Some(batch) = batches.try_next().await? {
            query.rows.fetch_add(batch.num_rows() as u64, Ordering::Relaxed);
            sender.send(batch).await.map_err(|_| cancelled())?;
        }
        Ok(())
    };
    tokio::select! {
        biased;
        () = query.cancelled.cancelled() => Err(cancelled()),
        error = expire(timeout) => Err(error),
        ending = forward => ending,
        () = sender.closed() => Err(cancelled()),
    }
}

/// Completes when `timeout` has passed, with the error to give.
pub(crate) async fn expire(timeout: Option<Duration>) -> Error {
    let Some(timeout) = timeout else { return std::future::pending().await };
    tokio::time::sleep(timeout).await;
    let timeout = humantime::format_duration(timeout);
    Error::new(Code::DeadlineExceeded, format!("the query ran past its timeout of {timeout}"))
}

fn cancelled() -> Error {
    Error::new(Code::Cancelled, "the query was cancelled")
}

fn crashed(cause: tokio::task::JoinError) -> Error {
    Error::new(Code::Internal, format!("the query hit a bug in Tributary: {cause}"))
}
