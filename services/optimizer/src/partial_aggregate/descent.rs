//! Finds the input of some joins whose rows can be reduced before they are joined.

use std::collections::HashSet;

use itertools::Itertools;
use tributary_ir::{Attribute, Fragment, JoinKind, Operator};

use super::is_volatile;
use crate::constraints::has_one_spelling;
use crate::limits::MAX_PASSED_OPERATORS;
use crate::search::{Search, has_join};

#[derive(Clone)]
pub(super) struct Descent<'a> {
    /// From the top: each operator on the way, and which of its inputs leads on.
    pub(super) passed: Vec<(&'a Fragment, usize)>,
    pub(super) target: &'a Fragment,
}

impl<'a> Descent<'a> {
    pub(super) fn none(tree: &'a Fragment) -> Self {
        Self { passed: Vec::new(), target: tree }
    }

    /// Goes to the input that has all the attributes, and to the largest if several have. It passes
    /// filters and computations that are above a join, or that the table's engine cannot run.
    pub(super) fn to(attributes: &[&str], tree: &'a Fragment, search: &Search<'_>) -> Self {
        let (mut descent, mut others) = (Self::none(tree), 0);
        loop {
            let tree = descent.target;
            let sides = match tree.operator.as_ref() {
                operator if is_volatile(operator) => 0,
                Operator::Join(join) => match join.kind {
                    JoinKind::Inner | JoinKind::Left => 2,
                    JoinKind::Full => 0,
                    _ => 1,
                },
                Operator::Filter(_) | Operator::Compute(_) if others < MAX_PASSED_OPERATORS => {
                    others += 1;
                    usize::from(has_join(tree) || search.leaves_its_engine(tree))
                }
                _ => 0,
            };
            let holders =
                (0..sides).filter(|at| attributes.iter().all(|it| tree.inputs[*at].has(it)));
            let Some(side) = holders.max_by_key(|at| search.largest_table_rows(&tree.inputs[*at]))
            else {
                return descent;
            };
            descent.passed.push((tree, side));
            descent.target = &tree.inputs[side];
        }
    }

    /// Whether an outer join may fill the target's columns with NULLs.
    pub(super) fn gets_nulls(&self) -> bool {
        let is_left =
            |it: &Fragment| it.operator.as_join().is_some_and(|it| it.kind == JoinKind::Left);
        self.passed.iter().any(|(tree, side)| *side == 1 && is_left(tree))
    }

    pub(super) fn operators(&self) -> Vec<Operator> {
        self.passed.iter().map(|(tree, _)| Operator::clone(&tree.operator)).collect()
    }

    /// The whole tree, with `operators` on the way and `target` at its end.
    pub(super) fn rebuilt(&self, operators: Vec<Operator>, target: Fragment) -> Fragment {
        self.passed.iter().zip(operators).rev().fold(target, |below, ((tree, side), operator)| {
            let mut inputs = tree
                .inputs
                .iter()
                .enumerate()
                .filter(|it| it.0 != *side)
                .map(|it| it.1.clone())
                .collect_vec();
            inputs.insert(*side, below);
            Fragment::new(operator, inputs)
        })
    }
}

/// The columns by which rows must be kept apart: `keys`, and those that are `read` on the way up.
/// `None` if equal values of one that is read could be told apart there.
pub(super) fn grouping(
    columns: &[Attribute],
    keys: &HashSet<&str>,
    read: &HashSet<&str>,
) -> Option<Vec<Attribute>> {
    let is_read = |it: &Attribute| read.contains(it.name().as_str());
    let groups = columns.iter().filter(|it| is_read(it) || keys.contains(it.name().as_str()));
    groups
        .map(|it| (!is_read(it) || has_one_spelling(it.data_type())).then(|| it.clone()))
        .collect()
}
