//! Prices the ways to write an aggregate.

use datafusion::common::Result;
use tributary_ir::{Fragment, Operator};

use super::{BestPlans, Search};
use crate::partial_aggregate;

impl Search<'_> {
    /// Tries an aggregate as it is written, and in each way of splitting it into two steps.
    pub(super) fn aggregate(&self, tree: &Fragment) -> Result<BestPlans> {
        let mut best = self.best_plans_as_written(tree)?;
        if self.budget.is_spent() {
            return Ok(best);
        }
        let is_first_step = self.is_splitting.get();
        let splits = partial_aggregate::splits(tree, is_first_step, self)?;
        if splits.is_empty()
            && !is_first_step
            && let Some(joined) = self.with_aggregate_first(tree)?
        {
            best = best.or(self.best_plans(&joined)?);
        }
        self.is_splitting.set(true);
        for split in splits {
            let (finish, merge) = match (&*split.operator, &split.inputs[..]) {
                (Operator::Compute(_), [merge]) => (Some(&split.operator), merge),
                _ => (None, &split),
            };
            // The merging aggregate must not be split again.
            let mut plans = self.best_plans_as_written(merge)?;
            if let Some(finish) = finish {
                plans = self.place(finish, &[&plans], &split.columns[..].into(), best.local.rows);
            }
            best = best.or(plans);
        }
        self.is_splitting.set(is_first_step);
        Ok(best)
    }
}
