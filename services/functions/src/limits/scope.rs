//! The query, or the planning, that this thread is computing for.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryPool};

use super::ledger::Ledger;

/// A step is about as much work as reading one byte.
const STEPS_BETWEEN_CHECKPOINTS: usize = 1 << 16;

thread_local! {
    static CURRENT: RefCell<Option<Arc<dyn Scope>>> = const { RefCell::new(None) };
    static STEPS: Cell<usize> = const { Cell::new(0) };
}

pub trait Scope: Send + Sync {
    /// Fails if the work should not go on. `steps` have been taken since the last call.
    fn checkpoint(&self, steps: usize) -> Result<()>;

    /// What comes next may take long, and has no checkpoint.
    fn step_aside(&self) {}

    fn memory_pool(&self) -> &Arc<dyn MemoryPool>;

    /// Batches would have to be smaller, for rows of this many bytes.
    fn saw_wide_rows(&self, _row_bytes: usize) {}
}

pub fn within<T>(scope: Arc<dyn Scope>, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<Arc<dyn Scope>>, Ledger);
    impl Drop for Restore {
        fn drop(&mut self) {
            CURRENT.set(self.0.take());
            Ledger::replace(std::mem::take(&mut self.1));
        }
    }
    let _restore = Restore(CURRENT.replace(Some(scope)), Ledger::replace(Ledger::default()));
    STEPS.set(0);
    work()
}

pub(super) fn current() -> Option<Arc<dyn Scope>> {
    CURRENT.with_borrow(Clone::clone)
}

/// Fails if the query has stopped.
pub fn checkpoint() -> Result<()> {
    current().map_or(Ok(()), |scope| scope.checkpoint(STEPS.take()))
}

/// Like [`checkpoint`], and cheap enough for an inner loop.
#[inline]
pub(crate) fn count_steps(steps: usize) -> Result<()> {
    note_steps(steps);
    if STEPS.get() < STEPS_BETWEEN_CHECKPOINTS { Ok(()) } else { checkpoint() }
}

/// Brings the next checkpoint nearer, for code that cannot fail.
#[inline]
pub(crate) fn note_steps(steps: usize) {
    STEPS.set(STEPS.get().saturating_add(steps));
}

pub(crate) fn step_aside() {
    current().inspect(|scope| scope.step_aside());
}

/// Computes a constant for the planner, which has no query to count it against or to stop it.
pub fn while_planning<T>(
    bytes: usize,
    steps: usize,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let pool = Arc::new(GreedyMemoryPool::new(bytes));
    let planning = Arc::new(Planning { pool, max_steps: steps, steps: 0.into() });
    let value = within(Arc::clone(&planning) as Arc<dyn Scope>, work)?;
    // A function that turns errors into NULL may have hidden the refusal.
    planning.checkpoint(0).map(|()| value)
}

struct Planning {
    pool: Arc<dyn MemoryPool>,
    max_steps: usize,
    steps: AtomicUsize,
}

impl Scope for Planning {
    fn checkpoint(&self, steps: usize) -> Result<()> {
        let steps = self.steps.load(Relaxed).saturating_add(steps);
        self.steps.store(steps, Relaxed);
        if steps > self.max_steps {
            return resources_err!("a constant that planning needs takes too long to compute");
        }
        Ok(())
    }

    fn memory_pool(&self) -> &Arc<dyn MemoryPool> {
        &self.pool
    }
}
