//! The running and recent queries of this process, for `system.queries`.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::record::Record;
use crate::{Error, User};

const MAX_FINISHED: usize = 500;

pub(crate) struct History {
    state: Mutex<State>,
    slow_query: Duration,
}

#[derive(Default)]
struct State {
    running: HashMap<u64, Arc<OpenRecord>>,
    finished: VecDeque<Record>,
    /// The query id cannot be the key, since a client can fetch one ticket twice at the same time.
    next_key: u64,
}

/// The record of a query that has not ended.
pub(crate) struct OpenRecord {
    key: u64,
    record: Record,
    since: Instant,
    rows: AtomicU64,
}

impl OpenRecord {
    pub(crate) fn count_rows(&self, rows: usize) {
        self.rows.fetch_add(rows as u64, Ordering::Relaxed);
    }

    fn so_far(&self) -> Record {
        let (elapsed, rows) = (self.since.elapsed(), self.rows.load(Ordering::Relaxed));
        Record { elapsed, rows, ..self.record.clone() }
    }
}

impl History {
    pub(crate) fn new(slow_query: Duration) -> Self {
        Self { state: Mutex::default(), slow_query }
    }

    pub(crate) fn begin(&self, record: Record) -> Arc<OpenRecord> {
        let mut state = self.state();
        state.next_key += 1;
        let (key, since) = (state.next_key, Instant::now());
        let open = Arc::new(OpenRecord { key, record, since, rows: 0.into() });
        state.running.insert(key, Arc::clone(&open));
        open
    }

    pub(crate) fn end(&self, open: &OpenRecord, error: Option<&Error>) {
        self.forget(open);
        self.close(open.so_far(), error);
    }

    pub(crate) fn forget(&self, open: &OpenRecord) {
        self.state().running.remove(&open.key);
    }

    /// Notes the end of a query, which may have failed before it began to run.
    pub(crate) fn close(&self, mut record: Record, error: Option<&Error>) {
        record.close(error, self.slow_query);
        let finished = &mut self.state().finished;
        if finished.len() == MAX_FINISHED {
            finished.pop_front();
        }
        finished.push_back(record);
    }

    /// Only the user's own queries, oldest first, since a statement's text can hold secrets.
    pub(crate) fn records(&self, user: &User) -> Vec<Record> {
        let state = self.state();
        let finished = state.finished.iter().filter(|record| record.user == user.name).cloned();
        let mut running: Vec<_> =
            state.running.values().filter(|it| it.record.user == user.name).collect();
        running.sort_by_key(|it| it.key);
        finished.chain(running.into_iter().map(|it| it.so_far())).collect()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
