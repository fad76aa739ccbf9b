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

use super::{BestPlans, Search, keeps_top_ranks};

/// The entries, by the id in the leaf that refers to each.
#[derive(Default)]
pub(super) struct Memo(HashMap<usize, Entry>);

struct Entry {
    plans: BestPlans,
    largest_table_rows: u64,
    /// The subtree's top operator without its inputs, if that is a scan or an aggregate.
    top: Option<Fragment>,
}

impl Memo {
    /// The plans that a leaf refers to, if it is a reference.
    pub(super) fn plans(&self, tree: &Fragment) -> Option<BestPlans> {
        self.entry(tree).map(|entry| entry.plans.clone())
    }

    fn entry(&self, tree: &Fragment) -> Option<&Entry> {
        match tree.operator.as_ref() {
            Operator::WorkTable { id, .. } => self.0.get(id),
            _ => None,
        }
    }
}

impl Search<'_> {
    /// The rows of the largest table that a tree reads, directly or through references.
    pub(crate) fn largest_table_rows(&self, tree: &Fragment) -> u64 {
        match (tree.operator.as_ref(), self.memo.borrow().entry(tree)) {
            (_, Some(entry)) => entry.largest_table_rows,
            (Operator::Scan(scan), _) => scan.copy.rows as u64,
            _ => tree.inputs.iter().map(|it| self.largest_table_rows(it)).max().unwrap_or(0),
        }
    }

    /// The tree with each scan and aggregate in the place of its reference. It cannot be searched,
    /// but it shows what is known of the rows, such as a table's keys.
    pub(crate) fn revealed(&self, tree: &Fragment) -> Fragment {
        if let Some(top) = self.memo.borrow().entry(tree).and_then(|it| it.top.clone()) {
            return top;
        }
        let inputs = tree.inputs.iter().map(|it| self.revealed(it)).collect();
        Fragment { operator: tree.operator.clone(), inputs, columns: tree.columns.clone() }
    }

    /// The tree's top operator and the joins, filters and computations directly below it, which are
    /// all that an early aggregate can move through. Every other subtree becomes a reference, but
    /// for the first `open` aggregates and windows above the joins.
    pub(super) fn with_inputs_memoized(&self, tree: &Fragment, open: usize) -> Result<Fragment> {
        let open = if tree.inputs.len() == 1 { open } else { 0 };
        let input = |input: &Fragment| match input.operator.as_ref() {
            Operator::Filter(_) if open == 0 && keeps_top_ranks(input) => self.memoized(input),
            Operator::Join(_) | Operator::Filter(_) | Operator::Compute(_) => {
                self.with_inputs_memoized(input, open)
            }
            Operator::Aggregate(_) | Operator::Window(_) if open > 0 => {
                self.with_inputs_memoized(input, open - 1)
            }
            _ => self.memoized(input),
        };
        let inputs = tree.inputs.iter().map(input).try_collect()?;
        Ok(Fragment { operator: tree.operator.clone(), inputs, columns: tree.columns.clone() })
    }

    pub(super) fn memoized(&self, tree: &Fragment) -> Result<Fragment> {
        if self.memo.borrow().entry(tree).is_some() {
            return Ok(tree.clone());
        }
        let (operator, columns) = (tree.operator.clone(), tree.columns.clone());
        let entry = Entry {
            plans: self.best_plans(tree)?,
            largest_table_rows: self.largest_table_rows(tree),
            top: matches!(*operator, Operator::Scan(_) | Operator::Aggregate(_))
                .then(|| Fragment { operator, inputs: Vec::new(), columns }),
        };
        // A work table is a leaf that no rewrite looks into, and no real one has a fresh id.
        let id = self.attributes.borrow_mut().fresh_id();
        self.memo.borrow_mut().0.insert(id, entry);
        Ok(Fragment::new(Operator::WorkTable { id, columns: tree.columns.clone() }, Vec::new()))
    }
}
