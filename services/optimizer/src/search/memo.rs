//! Remembers the best plans of the subtrees that several forms of a query have in common.
//!
//! An aggregate can be written in several ways, and all of them read the same inputs. Searching those
//! inputs once for each way would double the work with each nested aggregate. So each input is
//! searched once and replaced by a leaf that refers to its entry here. The ways are then written over
//! those leaves, which also keeps them cheap to copy.

use std::collections::HashMap;

use datafusion::common::Result;
use itertools::Itertools;
use tributary_ir::{Fragment, Operator};

use super::{BestPlans, Search};

/// The entries, by the id in the leaf that refers to each.
#[derive(Default)]
pub(super) struct Memo(HashMap<usize, Entry>);

struct Entry {
    plans: BestPlans,
    largest_table_rows: u64,
}

impl Memo {
    /// The plans that a leaf refers to, if it is a reference.
    pub(super) fn plans(&self, tree: &Fragment) -> Option<BestPlans> {
        self.entry(tree).map(|entry| entry.plans.clone())
    }

    /// The rows of the largest table that a tree reads, directly or through references.
    pub(super) fn largest_table_rows(&self, tree: &Fragment) -> u64 {
        match (tree.operator.as_ref(), self.entry(tree)) {
            (_, Some(entry)) => entry.largest_table_rows,
            (Operator::Scan(scan), _) => scan.copy.rows as u64,
            _ => tree.inputs.iter().map(|it| self.largest_table_rows(it)).max().unwrap_or(0),
        }
    }

    fn entry(&self, tree: &Fragment) -> Option<&Entry> {
        match tree.operator.as_ref() {
            Operator::WorkTable { id, .. } => self.0.get(id),
            _ => None,
        }
    }
}

impl Search<'_> {
    /// The tree's top operator and the joins, filters and computations directly below it, which are
    /// all that an early aggregate can move through. Every other subtree becomes a reference.
    pub(super) fn with_inputs_memoized(&self, tree: &Fragment) -> Result<Fragment> {
        let input = |input: &Fragment| match input.operator.as_ref() {
            Operator::Join(_) | Operator::Filter(_) | Operator::Compute(_) => {
                self.with_inputs_memoized(input)
            }
            _ => self.memoized(input),
        };
        let inputs = tree.inputs.iter().map(input).try_collect()?;
        Ok(Fragment { operator: tree.operator.clone(), inputs, columns: tree.columns.clone() })
    }

    fn memoized(&self, tree: &Fragment) -> Result<Fragment> {
        let plans = self.best_plans(tree)?;
        let mut memo = self.memo.borrow_mut();
        let entry = Entry { plans, largest_table_rows: memo.largest_table_rows(tree) };
        // A work table is a leaf that no rewrite looks into, and no real one has a fresh id.
        let id = self.attributes.borrow_mut().fresh_id();
        memo.0.insert(id, entry);
        Ok(Fragment::new(Operator::WorkTable { id, columns: tree.columns.clone() }, Vec::new()))
    }
}
