//! Compares what statements did with what was expected of them, and remembers the difference.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tributary_catalog::Catalog;
use tributary_optimizer::{Experience, Placement, Signature};
use tributary_proto::StatementEnded;
use tributary_telemetry::metrics::queries::{self, Estimated};

/// A size is a surprise if it is off by this factor, and by this many rows.
const SURPRISE: (f64, f64) = (4.0, 100.0);
const MOST_SIZES: usize = 4096;
/// An engine that ran out of memory for less was short of it for some other reason.
const SMALLEST_TOO_LARGE: f64 = 4096.0;
const SIZES_LAST_FOR: Duration = Duration::from_secs(600);
/// Speed is learned from a statement that was expected to take the first, if either that or its
/// actual time passes the second. Shorter ones are mostly noise.
const TELLING_SECONDS: (f64, f64) = (0.02, 0.25);
/// The weight of the latest statement, and the most doublings that it counts for. Together they
/// stay below one, so no single statement changes a plan.
const LEARNING_RATE: f64 = 0.3;
const MOST_DOUBLINGS: f64 = 3.0;

/// What one planner has learned.
#[derive(Default)]
pub(crate) struct Feedback(Mutex<Memory>);

#[derive(Default)]
struct Memory {
    /// Replaced whenever it changes.
    experience: Arc<Experience>,
    /// When each size was seen, oldest first.
    seen: VecDeque<(Instant, Signature)>,
    /// By engine: a running mean of the logarithm of its slowness.
    doublings: HashMap<String, f64>,
    /// By engine: when it last ran out of memory.
    exhausted: HashMap<String, Instant>,
}

impl Feedback {
    pub(crate) fn experience(&self) -> Arc<Experience> {
        let mut memory = lock(&self.0);
        while let Some(&(since, signature)) = memory.seen.front()
            && (memory.seen.len() > MOST_SIZES || since.elapsed() > SIZES_LAST_FOR)
        {
            memory.seen.pop_front();
            Arc::make_mut(&mut memory.experience).rows.remove(&signature);
        }
        let Memory { exhausted, experience, .. } = &mut *memory;
        for (engine, _) in exhausted.extract_if(|_, since| since.elapsed() > SIZES_LAST_FOR) {
            Arc::make_mut(experience).too_large.remove(&engine);
        }
        Arc::clone(experience)
    }

    /// `bytes` is the estimate for the largest operator that the engine was given.
    pub(crate) fn saw_exhaustion(&self, engine: &str, bytes: f64) {
        if bytes >= SMALLEST_TOO_LARGE {
            let mut memory = lock(&self.0);
            memory.exhausted.insert(engine.to_owned(), Instant::now());
            Arc::make_mut(&mut memory.experience).too_large.insert(engine.to_owned(), bytes);
        }
    }

    fn saw_rows(&self, signature: Signature, rows: f64) {
        let mut memory = lock(&self.0);
        if Arc::make_mut(&mut memory.experience).rows.insert(signature, rows).is_none() {
            memory.seen.push_back((Instant::now(), signature));
        }
    }

    /// `ratio` is a statement's time over an estimate that already allowed for the known slowness.
    fn saw_speed(&self, engine: &str, ratio: f64) {
        let mut memory = lock(&self.0);
        let known = memory.experience.slowness.get(engine).map_or(0.0, |it| it.log2());
        let mean = memory.doublings.entry(engine.to_owned()).or_default();
        *mean +=
            LEARNING_RATE * (known + ratio.log2() - *mean).clamp(-MOST_DOUBLINGS, MOST_DOUBLINGS);
        // Plans change only once the engine is off by a factor of two.
        let mean = *mean;
        if (mean - known).abs() >= 1.0 {
            let slowness = &mut Arc::make_mut(&mut memory.experience).slowness;
            slowness.insert(engine.to_owned(), mean.round().exp2());
        }
    }
}

/// Follows the statements of one attempt.
pub(crate) struct Observer {
    feedback: Arc<Feedback>,
    /// By node id: those that have not ended, of the statements that take no keys.
    awaited: Mutex<HashMap<usize, Awaited>>,
    fewer_rows: Notify,
}

struct Awaited {
    signature: Option<Signature>,
    /// `None` if its speeds are not ours to correct.
    engine: Option<String>,
    estimated_rows: f64,
    estimated_seconds: f64,
    parts_ended: u64,
    rows: f64,
}

/// Passes news on to the [`Observer`], which may be in another process.
pub(crate) type Tell = Arc<dyn Fn(StatementEnded) + Send + Sync>;

/// Reports on one of the parts that a node was divided into.
pub(crate) struct Witness {
    pub(crate) tell: Tell,
    pub(crate) node: usize,
    pub(crate) parts: usize,
}

impl Observer {
    pub(crate) fn new(feedback: &Arc<Feedback>, placement: &Placement, catalog: &Catalog) -> Self {
        let is_learned =
            |name: &&String| catalog.engines.get(*name).is_some_and(|it| !it.wishes.fixed_speeds);
        let whole = placement.remotes().filter(|(_, remote)| remote.statement.hole.is_none());
        let awaited = whole.map(|(node, remote)| {
            let awaited = Awaited {
                signature: remote.signature,
                engine: Some(&remote.engine).filter(is_learned).cloned(),
                estimated_rows: node.rows,
                estimated_seconds: remote.seconds,
                parts_ended: 0,
                rows: 0.0,
            };
            (node.id, awaited)
        });
        let awaited = Mutex::new(awaited.collect());
        Self { feedback: Arc::clone(feedback), awaited, fewer_rows: Notify::new() }
    }

    /// Completes when a statement has given far fewer rows than expected.
    pub(crate) async fn fewer_rows(&self) {
        self.fewer_rows.notified().await;
    }

    /// The estimated time of the longest statement that has not ended.
    pub(crate) fn longest_awaited(&self) -> f64 {
        lock(&self.awaited).values().map(|it| it.estimated_seconds).fold(0.0, f64::max)
    }

    pub(crate) fn hear(&self, StatementEnded { node, parts, rows, seconds }: StatementEnded) {
        let Self { feedback, awaited, fewer_rows } = self;
        let (mut awaited, node) = (lock(awaited), node as usize);
        let Some(statement) = awaited.get_mut(&node) else { return };
        statement.parts_ended += 1;
        statement.rows += rows as f64;
        let whole = (statement.parts_ended == parts).then(|| awaited.remove(&node));
        let Some(statement @ Awaited { signature: Some(signature), .. }) = whole.flatten() else {
            return;
        };
        let Awaited { engine, estimated_rows, estimated_seconds, rows, .. } = statement;
        queries::estimated(Estimated::Statement, estimated_rows, rows);
        let (fewer, more) = (rows.min(estimated_rows), rows.max(estimated_rows));
        if more >= fewer * SURPRISE.0 && more - fewer >= SURPRISE.1 {
            feedback.saw_rows(signature, rows);
            if rows < estimated_rows {
                fewer_rows.notify_one();
            }
        } else if let (Some(engine), Some(seconds), 1) = (engine, seconds, parts)
            && estimated_seconds >= TELLING_SECONDS.0
            && estimated_seconds.max(seconds) >= TELLING_SECONDS.1
        {
            feedback.saw_speed(&engine, seconds / estimated_seconds);
        }
    }
}

impl Witness {
    /// `time` is `None` if we held the statement back.
    pub(crate) fn ended(&self, rows: usize, time: Option<Duration>) {
        let [node, parts, rows] = [self.node, self.parts, rows].map(|it| it as u64);
        (self.tell)(StatementEnded { node, parts, rows, seconds: time.map(|it| it.as_secs_f64()) });
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_engine_is_found_slow_by_several_statements_and_not_by_one() {
        let feedback = Feedback::default();
        let run = |truth: f64| {
            let known = || feedback.experience().slowness.get("erp").copied().unwrap_or(1.0);
            feedback.saw_speed("erp", truth / known());
            known()
        };
        assert_eq!(run(1000.0), 1.0);
        assert_eq!((0..20).fold(0.0, |_, _| run(1.3)), 1.0);
        assert_eq!((0..20).fold(0.0, |_, _| run(9.0)), 8.0);
    }
}
