//! Moves each condition as far down as it can go, and removes what can give no rows.
//!
//! Before: `Filter city = 'Oslo'` over `Aggregate by city`
//! After: `Aggregate by city` over `Filter city = 'Oslo'`
//!
//! No condition moves below a limit or a `Shared` operator, and only a leakproof condition moves
//! below a security barrier. A volatile condition stays where it is. A condition that can fail does
//! not move below another condition on the same column, which may be its guard.

mod empty;
mod implied;
mod joins;

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction_owned;
use itertools::Itertools;
use tributary_ir::{Definition, Fragment, Operator, can_fail, column, is_leakproof, size};

use super::simplify::Simplifier;
use crate::limits::{MAX_PUSHED_SIZE, MAX_REPEATED_SIZE};
use empty::{emptied, unless_empty};
pub(super) use implied::equated;
pub(crate) use implied::restated;

pub(super) fn pushed_down(tree: Fragment, simplifier: Simplifier) -> Result<Fragment> {
    Pusher { simplifier }.push(tree, Vec::new())
}

#[derive(Clone, Copy)]
struct Pusher<'a> {
    simplifier: Simplifier<'a>,
}

/// Splits the predicates at `AND` and drops the conjuncts that are always true. Returns `None` if
/// any conjunct is never true.
fn conjuncts(predicates: impl IntoIterator<Item = Expr>) -> Option<Vec<Expr>> {
    let mut all = predicates.into_iter().flat_map(split_conjunction_owned).collect_vec();
    all.retain(|it| it.as_literal() != Some(&true.into()));
    if all.iter().any(|it| it.as_literal().is_some()) {
        return None;
    }
    let (volatile, others): (Vec<_>, Vec<_>) = all.into_iter().partition(Expr::is_volatile);
    Some(others.into_iter().unique().chain(volatile).collect())
}

impl Pusher<'_> {
    /// Filters the tree by the predicates, placing each predicate as low as possible.
    fn push(self, tree: Fragment, predicates: Vec<Expr>) -> Result<Fragment> {
        self.simplifier.budget.interrupt.check()?;
        self.simplifier.budget.spend(1);
        let Some(mut predicates) = conjuncts(predicates) else { return Ok(emptied(tree)) };
        // Conditions that read an outer row stay here, because decorrelation needs them high up.
        let is_outer = |it: &Expr| it.column_refs().iter().any(|it| !tree.has(&it.name));
        let fixed = predicates.extract_if(.., |it| it.is_volatile() || is_outer(it)).collect();
        let (operator, mut inputs) = tree.into_parts();
        let tree = match operator {
            Operator::Filter(own) => self.push(inputs.remove(0), [own, predicates].concat())?,
            Operator::Join(join) => {
                self.join(join, inputs.remove(0), inputs.remove(0), predicates)?
            }
            Operator::Union(outputs) => {
                let operators = || inputs.iter().map(|it| it.nodes().len()).sum::<usize>();
                let is_cheap =
                    |size| size <= MAX_REPEATED_SIZE || size * operators() <= MAX_PUSHED_SIZE;
                let (predicates, above) = self.divided(predicates, |it| is_cheap(size(it)));
                let branch = |(at, input)| {
                    let value = |name: &str| {
                        Some(column(&outputs.iter().find(|it| it.0.name() == name)?.1[at]))
                    };
                    let own =
                        predicates.iter().map(|it| tributary_ir::substituted(it.clone(), value));
                    self.push(input, own.try_collect()?)
                };
                let branches = inputs.into_iter().enumerate().map(branch).try_collect()?;
                filtered(unless_empty(Operator::Union(outputs), branches), above)
            }
            operator => {
                let (mut below, above) =
                    self.divided(predicates, |it| self.passes(it, &operator, &inputs));
                if let Operator::Compute(definitions) = &operator {
                    let value = |name: &str| defined(definitions, name).cloned();
                    below = below
                        .into_iter()
                        .map(|it| self.simplifier.with_values(it, &value))
                        .try_collect()?;
                }
                let inputs =
                    inputs.into_iter().map(|input| self.push(input, std::mem::take(&mut below)));
                filtered(unless_empty(operator, inputs.try_collect()?), above)
            }
        };
        Ok(filtered(tree, fixed))
    }

    /// Whether the predicate can be tested on the operator's first input instead.
    fn passes(self, predicate: &Expr, operator: &Operator, inputs: &[Fragment]) -> bool {
        let read = predicate.column_refs();
        let reads_own =
            || operator.introduces().iter().any(|own| read.iter().any(|it| it.name == *own.name()));
        match operator {
            Operator::Compute(definitions) => {
                read.iter().filter_map(|it| defined(definitions, &it.name)).all(|value| {
                    !value.is_volatile()
                        && size(value) * size(predicate)
                            <= MAX_REPEATED_SIZE * MAX_REPEATED_SIZE / 4
                })
            }
            Operator::Sort(_) => true,
            Operator::SecurityBarrier => is_leakproof(predicate, self.simplifier.attributes),
            Operator::Unnest(_) => !reads_own(),
            Operator::Aggregate(aggregate) => !aggregate.groups.is_empty() && !reads_own(),
            Operator::Apply(_) => !reads_own() && !inputs[1].is_read_by(predicate),
            // A predicate on the partition keys removes whole partitions, so it may go first.
            Operator::Window(calls) => read.iter().all(|it| partitions_by(calls, &it.name)),
            _ => false,
        }
    }

    /// Splits the predicates into those that move and those that stay. A predicate also stays if
    /// its guard does.
    fn divided(
        self,
        predicates: Vec<Expr>,
        can_move: impl Fn(&Expr) -> bool,
    ) -> (Vec<Expr>, Vec<Expr>) {
        let stays = predicates.iter().map(|it| !can_move(it)).collect_vec();
        let staying = predicates.iter().zip(&stays).filter(|it| *it.1).map(|it| it.0).collect_vec();
        let moves = predicates
            .iter()
            .zip(&stays)
            .map(|(it, stays)| !stays && !self.needs_guard(it, &staying))
            .collect_vec();
        predicates.into_iter().zip(moves).partition_map(|(it, moves)| match moves {
            true => itertools::Either::Left(it),
            false => itertools::Either::Right(it),
        })
    }

    /// Whether the predicate can fail and one of `others` may filter out the rows that it fails on.
    fn needs_guard(self, predicate: &Expr, others: &[&Expr]) -> bool {
        let fails = |it: &Expr| can_fail(it, self.simplifier.attributes);
        let guards = |other: &&Expr| {
            !other.column_refs().is_disjoint(&predicate.column_refs()) && !fails(other)
        };
        !others.is_empty() && fails(predicate) && others.iter().any(guards)
    }
}

/// Whether each of the window functions has the attribute among its partition keys.
pub(crate) fn partitions_by(calls: &[Definition], name: &str) -> bool {
    let is_key = |key: &Expr| key.try_as_col().is_some_and(|it| it.name == name);
    calls.iter().all(|(_, call)| matches!(call, Expr::WindowFunction(it) if it.params.partition_by.iter().any(is_key)))
}

fn defined<'d>(definitions: &'d [Definition], name: &str) -> Option<&'d Expr> {
    definitions.iter().find(|it| it.0.name() == name).map(|it| &it.1)
}

/// Adds the predicates to the tree, merging them into its top filter if it has one.
fn filtered(mut tree: Fragment, predicates: Vec<Expr>) -> Fragment {
    match &*tree.operator {
        _ if predicates.is_empty() || tree.is_empty() => tree,
        Operator::Filter(own) => tree.inputs.remove(0).filter([own.clone(), predicates].concat()),
        _ => tree.filter(predicates),
    }
}
