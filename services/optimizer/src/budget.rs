//! Bounds the work of planning, and lets another thread stop it.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::{Result, exec_err};

/// A flag that stops planning with an error. Clones share the flag.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self.0.load(Ordering::Relaxed) {
            true => exec_err!("planning was interrupted"),
            false => Ok(()),
        }
    }
}

/// Counts steps and not time, so that a query always gets the same plan. Once the budget is spent,
/// planning goes on and skips what is optional.
pub(crate) struct Budget<'a> {
    max_steps: u64,
    steps: Cell<u64>,
    pub(crate) interrupt: &'a Interrupt,
}

impl<'a> Budget<'a> {
    pub(crate) fn new(max_steps: u64, interrupt: &'a Interrupt) -> Self {
        Self { max_steps, steps: Cell::new(0), interrupt }
    }

    pub(crate) fn spend(&self, steps: u64) {
        self.steps.set(self.steps.get() + steps);
    }

    pub(crate) fn steps(&self) -> u64 {
        self.steps.get()
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.steps() >= self.max_steps
    }
}
