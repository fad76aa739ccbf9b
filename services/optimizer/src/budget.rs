//! Bounds the work of planning.

use std::cell::Cell;

pub use tributary_ir::Interrupt;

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
