//! Compares what statements did with what was expected of them, and remembers the difference.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use tokio::sync::Notify;
use tributary_catalog::{Catalog, Engine};
use tributary_execution::StatisticsCallback;
use tributary_optimizer::{Feedback, Fingerprint, ObservedRows, Placement};
use tributary_proto::StatementEnded;
use tributary_telemetry::metrics::queries::{self, Estimated};

// Each of these constants is a guess: no measurement is recorded for it.

/// A result's size is remembered if its estimate was off by this factor and by this many rows.
const MIN_ERROR_FACTOR: f64 = 4.0;
const MIN_ERROR_ROWS: f64 = 100.0;
const MAX_SIZES: usize = 4096;
/// If an engine runs out of memory on a smaller operator than this, the operator was not the cause.
const MIN_TOO_LARGE_BYTES: f64 = 4096.0;
const FEEDBACK_LIFETIME: Duration = Duration::from_secs(600);
/// Speed is learned only from a statement whose operators were estimated to take this long.
const MIN_ESTIMATED_SECONDS: f64 = 0.02;
/// Its estimated or its real time must also reach this. Shorter times are mostly noise.
const MIN_SIGNIFICANT_SECONDS: f64 = 0.25;
/// The weight of the latest statement, and the most doublings that it counts for. Their product is
/// below one, so no single statement changes a plan.
const LEARNING_RATE: f64 = 0.3;
const MAX_DOUBLINGS: f64 = 3.0;
/// If two statements in a row are off by this many doublings the same way, they are believed at once.
const DECISIVE_DOUBLINGS: f64 = 2.5;

/// What one planner has learned.
#[derive(Default)]
pub(crate) struct FeedbackStore(Mutex<State>);

#[derive(Default)]
struct State {
    /// Replaced whenever it changes.
    current: Arc<Feedback>,
    /// When each size was seen, oldest first.
    seen: VecDeque<(Instant, Fingerprint)>,
    speeds: HashMap<String, Speed>,
    /// By engine: when it last ran out of memory.
    exhausted: HashMap<String, Instant>,
    /// By name: the version of each engine that its speed and its memory limit were learned for.
    engines: HashMap<String, Engine>,
}

impl State {
    /// Forgets what was learned of the engines whose settings, server or costs have changed.
    fn forget_changed_engines(&mut self, catalog: &Catalog) {
        for (name, engine) in &catalog.engines {
            if self.engines.get(name) == Some(engine) {
                continue;
            }
            self.engines.insert(name.clone(), engine.clone());
            if self.speeds.remove(name).is_some() {
                Arc::make_mut(&mut self.current).slowness.remove(name);
            }
            if self.exhausted.remove(name).is_some() {
                Arc::make_mut(&mut self.current).too_large.remove(name);
            }
        }
    }
}

/// An engine's slowness, in doublings.
struct Speed {
    mean: f64,
    latest: f64,
    since: Instant,
}

impl FeedbackStore {
    pub(crate) fn current(&self, catalog: &Catalog) -> Arc<Feedback> {
        let mut state = lock(&self.0);
        state.forget_changed_engines(catalog);
        while let Some(&(since, fingerprint)) = state.seen.front()
            && (state.seen.len() > MAX_SIZES || since.elapsed() > FEEDBACK_LIFETIME)
        {
            state.seen.pop_front();
            Arc::make_mut(&mut state.current).rows.remove(&fingerprint);
        }
        let State { exhausted, speeds, current, .. } = &mut *state;
        // Slowness expires, because a slow engine may get no statement that shows it has recovered.
        for (engine, _) in speeds.extract_if(|_, it| it.since.elapsed() > FEEDBACK_LIFETIME) {
            if current.slowness.contains_key(&engine) {
                Arc::make_mut(current).slowness.remove(&engine);
            }
        }
        for (engine, _) in exhausted.extract_if(|_, since| since.elapsed() > FEEDBACK_LIFETIME) {
            Arc::make_mut(current).too_large.remove(&engine);
        }
        Arc::clone(current)
    }

    /// `bytes` is the estimate for the largest operator that the engine was given.
    pub(crate) fn saw_exhaustion(&self, engine: &str, bytes: f64) {
        if bytes >= MIN_TOO_LARGE_BYTES {
            let mut state = lock(&self.0);
            state.exhausted.insert(engine.to_owned(), Instant::now());
            Arc::make_mut(&mut state.current).too_large.insert(engine.to_owned(), bytes);
        }
    }

    fn saw_rows(&self, fingerprint: Fingerprint, rows: ObservedRows) {
        let mut state = lock(&self.0);
        if Arc::make_mut(&mut state.current).rows.insert(fingerprint, rows).is_none() {
            state.seen.push_back((Instant::now(), fingerprint));
        }
    }

    /// `ratio` is a statement's time over an estimate that already allowed for the known slowness.
    fn saw_speed(&self, engine: &str, ratio: f64) {
        let mut state = lock(&self.0);
        let known = state.current.slowness.get(engine).map_or(0.0, |it| it.log2());
        let (seen, since) = (known + ratio.log2(), Instant::now());
        let unseen = Speed { mean: 0.0, latest: 0.0, since };
        let Speed { mean, latest, .. } = state.speeds.remove(engine).unwrap_or(unseen);
        let mean = if seen.min(latest) - mean >= DECISIVE_DOUBLINGS {
            seen.min(latest)
        } else if mean - seen.max(latest) >= DECISIVE_DOUBLINGS {
            seen.max(latest)
        } else {
            mean + LEARNING_RATE * (seen - mean).clamp(-MAX_DOUBLINGS, MAX_DOUBLINGS)
        };
        state.speeds.insert(engine.to_owned(), Speed { mean, latest: seen, since });
        // Plans change only once the engine is off by a factor of two.
        if (mean - known).abs() >= 1.0 {
            let slowness = &mut Arc::make_mut(&mut state.current).slowness;
            slowness.insert(engine.to_owned(), mean.round().exp2());
        }
    }
}

/// Follows the statements of one attempt.
pub(crate) struct Observer {
    feedback: Arc<FeedbackStore>,
    /// By node id: the statements that take no keys and have not ended.
    awaited: Mutex<HashMap<usize, PendingStatement>>,
    fewer_rows: Notify,
    /// By node id: the results that were far smaller than expected, if they came to this process.
    small_results: Mutex<Vec<(usize, Vec<RecordBatch>)>>,
}

struct PendingStatement {
    fingerprint: Option<Fingerprint>,
    tables: Vec<String>,
    /// `None` if the engine's owner has fixed its speeds.
    engine: Option<String>,
    estimated_rows: f64,
    estimated_seconds: f64,
    /// The part of `estimated_seconds` that is the engine's start-up time.
    startup: f64,
    parts_ended: u64,
    rows: f64,
    /// The rows so far. `None` once a part has ended without handing over its rows.
    batches: Option<Vec<RecordBatch>>,
}

impl Observer {
    pub(crate) fn new(
        feedback: &Arc<FeedbackStore>,
        placement: &Placement,
        catalog: &Catalog,
    ) -> Arc<Self> {
        let is_learned =
            |name: &&String| catalog.engines.get(*name).is_some_and(|it| !it.policy.fixed_speeds);
        let whole =
            placement.remotes().filter(|(_, remote)| remote.statement.runtime_filter.is_none());
        let awaited = whole.map(|(node, remote)| {
            let awaited = PendingStatement {
                fingerprint: remote.fingerprint,
                tables: remote.tables(),
                engine: Some(&remote.engine).filter(is_learned).cloned(),
                estimated_rows: node.rows,
                estimated_seconds: remote.seconds,
                startup: catalog.engines.get(&remote.engine).map_or(0.0, |it| it.costs.startup),
                parts_ended: 0,
                rows: 0.0,
                batches: Some(Vec::new()),
            };
            (node.id, awaited)
        });
        let awaited = Mutex::new(awaited.collect());
        let (fewer_rows, small_results) = Default::default();
        Arc::new(Self { feedback: Arc::clone(feedback), awaited, fewer_rows, small_results })
    }

    pub(crate) fn callback(self: &Arc<Self>) -> StatisticsCallback {
        let observer = Arc::clone(self);
        Arc::new(move |ended, batches| observer.statement_ended(ended, batches))
    }

    /// Completes when a statement has given far fewer rows than expected.
    pub(crate) async fn fewer_rows(&self) {
        self.fewer_rows.notified().await;
    }

    /// The estimated time of the longest statement that has not ended.
    pub(crate) fn longest_awaited(&self) -> f64 {
        lock(&self.awaited).values().map(|it| it.estimated_seconds).fold(0.0, f64::max)
    }

    pub(crate) fn take_small_results(&self) -> Vec<(usize, Vec<RecordBatch>)> {
        std::mem::take(&mut lock(&self.small_results))
    }

    fn statement_ended(&self, ended: StatementEnded, batches: Option<Vec<RecordBatch>>) {
        let StatementEnded { node, parts, rows, seconds } = ended;
        let Self { feedback, awaited, fewer_rows, small_results } = self;
        let (mut awaited, node) = (lock(awaited), node as usize);
        let Some(statement) = awaited.get_mut(&node) else { return };
        statement.parts_ended += 1;
        statement.rows += rows as f64;
        statement.batches = statement.batches.take().zip(batches).map(|(a, b)| [a, b].concat());
        let whole = (statement.parts_ended == parts).then(|| awaited.remove(&node));
        let Some(statement @ PendingStatement { fingerprint: Some(fingerprint), .. }) =
            whole.flatten()
        else {
            return;
        };
        let PendingStatement {
            engine,
            tables,
            estimated_rows,
            estimated_seconds,
            startup,
            rows,
            batches,
            ..
        } = statement;
        queries::estimated(Estimated::Statement, estimated_rows, rows);
        let (fewer, more) = (rows.min(estimated_rows), rows.max(estimated_rows));
        if more >= fewer * MIN_ERROR_FACTOR && more - fewer >= MIN_ERROR_ROWS {
            feedback.saw_rows(fingerprint, ObservedRows { rows, tables });
            if rows < estimated_rows {
                lock(small_results).extend(batches.map(|it| (node, it)));
                fewer_rows.notify_one();
            }
        } else if let (Some(engine), Some(seconds), 1) = (engine, seconds, parts)
            && estimated_seconds - startup >= MIN_ESTIMATED_SECONDS
            && estimated_seconds.max(seconds) >= MIN_SIGNIFICANT_SECONDS
        {
            let working = (seconds - startup).max(seconds / 2.0);
            feedback.saw_speed(&engine, working / (estimated_seconds - startup));
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes how slow a statement shows the engine to be, and gives what is then believed.
    fn learner() -> impl Fn(f64) -> f64 {
        let feedback = FeedbackStore::default();
        move |truth| {
            let known = || {
                feedback.current(&Catalog::default()).slowness.get("erp").copied().unwrap_or(1.0)
            };
            feedback.saw_speed("erp", truth / known());
            known()
        }
    }

    #[test]
    fn an_engine_is_found_slow_by_several_statements_and_not_by_one() {
        let run = learner();
        assert_eq!(run(1000.0), 1.0);
        assert_eq!((0..20).fold(0.0, |_, _| run(1.3)), 1.0);
        assert_eq!((0..20).fold(0.0, |_, _| run(9.0)), 8.0);
    }

    #[test]
    fn two_statements_that_are_far_off_are_believed() {
        let run = learner();
        assert_eq!([200.0, 70.0, 1.0, 1.0].map(run), [1.0, 64.0, 64.0, 1.0]);
    }
}
