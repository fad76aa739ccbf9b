//! Compares what statements did with what was expected of them, and remembers the difference.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tributary_catalog::Catalog;
use tributary_optimizer::{Experience, Placement, Signature};

/// A size is a surprise if it is off by this factor, and by this many rows.
const SURPRISE: (f64, f64) = (4.0, 100.0);
const MOST_SIZES: usize = 4096;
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
        Arc::clone(&memory.experience)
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
    parts_ended: usize,
    rows: f64,
}

/// Reports on one of the parts that a node was divided into.
pub(crate) struct Witness {
    pub(crate) observer: Arc<Observer>,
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
}

impl Witness {
    /// `time` is `None` if we held the statement back.
    pub(crate) fn ended(&self, rows: usize, time: Option<Duration>) {
        let Observer { feedback, awaited, fewer_rows } = self.observer.as_ref();
        let mut awaited = lock(awaited);
        let Some(statement) = awaited.get_mut(&self.node) else { return };
        statement.parts_ended += 1;
        statement.rows += rows as f64;
        let whole = (statement.parts_ended == self.parts).then(|| awaited.remove(&self.node));
        let Some(statement @ Awaited { signature: Some(signature), .. }) = whole.flatten() else {
            return;
        };
        let Awaited { engine, estimated_rows, estimated_seconds, rows, .. } = statement;
        let (fewer, more) = (rows.min(estimated_rows), rows.max(estimated_rows));
        if more >= fewer * SURPRISE.0 && more - fewer >= SURPRISE.1 {
            feedback.saw_rows(signature, rows);
            if rows < estimated_rows {
                fewer_rows.notify_one();
            }
        } else if let (Some(engine), Some(time), 1) = (engine, time, self.parts)
            && estimated_seconds >= TELLING_SECONDS.0
            && estimated_seconds.max(time.as_secs_f64()) >= TELLING_SECONDS.1
        {
            feedback.saw_speed(&engine, time.as_secs_f64() / estimated_seconds);
        }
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
        assert_eq!((0..20).map(|_| run(1.3)).last(), Some(1.0));
        assert_eq!((0..20).map(|_| run(9.0)).last(), Some(8.0));
    }
}
