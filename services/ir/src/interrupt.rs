//! Stops planning from another thread, or once it has used up its time.
//!
//! Parsing, binding and DataFusion's physical planner all call back into code that has no place
//! for one more argument. So an interrupt is put in force for a thread, and [`check_interrupt`]
//! finds it there.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use datafusion::common::{Result, exec_err};

thread_local! {
    static CURRENT: RefCell<Option<Interrupt>> = const { RefCell::new(None) };
}

/// A flag that stops planning with an error. Clones share the flag.
#[derive(Clone, Debug, Default)]
pub struct Interrupt {
    is_raised: Arc<AtomicBool>,
    deadline: Option<Instant>,
    on_check: Option<fn()>,
}

impl Interrupt {
    /// One that raises itself at the first check after `time` has passed.
    pub fn after(time: Duration) -> Self {
        Self { deadline: Some(Instant::now() + time), ..Self::default() }
    }

    /// One that calls `on_check` at each check, where planning may be paused.
    pub fn calling(on_check: fn()) -> Self {
        Self { on_check: Some(on_check), ..Self::default() }
    }

    /// The one that is in force on this thread, or else one that is never raised.
    pub fn current() -> Self {
        CURRENT.with_borrow(Clone::clone).unwrap_or_default()
    }

    pub fn raise(&self) {
        self.is_raised.store(true, Ordering::Relaxed);
    }

    /// Raises the interrupt when the result is dropped, as it is with a future that is cancelled.
    pub fn raise_on_drop(&self) -> impl Drop + Send + use<> {
        RaiseOnDrop(self.clone())
    }

    /// If so, what was computed under it must not be kept: some step may have ignored the error.
    pub fn is_raised(&self) -> bool {
        self.is_raised.load(Ordering::Relaxed)
    }

    pub fn check(&self) -> Result<()> {
        self.on_check.inspect(|call| call());
        if self.deadline.is_some_and(|it| it <= Instant::now()) {
            self.raise();
        }
        if self.is_raised() { exec_err!("planning was interrupted") } else { Ok(()) }
    }

    /// Puts the interrupt in force on this thread while `work` runs.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        let _restore = Restore(CURRENT.replace(Some(self.clone())));
        work()
    }
}

/// Fails if the interrupt that is in force on this thread has been raised.
pub fn check_interrupt() -> Result<()> {
    CURRENT.with_borrow(|it| it.as_ref().map_or(Ok(()), Interrupt::check))
}

struct RaiseOnDrop(Interrupt);

impl Drop for RaiseOnDrop {
    fn drop(&mut self) {
        self.0.raise();
    }
}

struct Restore(Option<Interrupt>);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}
