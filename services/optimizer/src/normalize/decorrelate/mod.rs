//! Turns every `Apply` into joins, innermost first.
//!
//! Most subqueries depend on the outer row only through conditions, which become join conditions:
//! see [`pull_up`]. Any other subquery is computed once for each distinct value that it reads from
//! the outer row, as in Neumann and Kemper's "Unnesting Arbitrary Queries": see [`domain`].

mod domain;
mod pull_up;
mod quantified;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;
use tributary_ir::{
    Aggregate, Apply, Attribute, Attributes, Definition, Fragment, Join, JoinKind, Limit, Operator,
    SortKey, Unnest, can_fail, column, numbering,
};

use super::empty_groups::with_zeros;
use crate::Interrupt;

pub(super) fn decorrelated(
    tree: Fragment,
    attributes: &mut Attributes,
    interrupt: &Interrupt,
) -> Result<Fragment> {
    Decorrelator { attributes, interrupt, copied_nodes: 0, definitions: Vec::new() }.query(tree)
}

struct Decorrelator<'a> {
    attributes: &'a mut Attributes,
    interrupt: &'a Interrupt,
    copied_nodes: usize,
    /// The outer queries that were too large to copy, each with its `With`.
    definitions: Vec<(Operator, Fragment)>,
}

/// The attributes of the outer row that a subquery reads.
struct Outer(Vec<Attribute>);

impl Outer {
    fn is_read_by(&self, expr: &Expr) -> bool {
        expr.column_refs().iter().any(|it| self.0.iter().any(|own| *own.name() == it.name))
    }

    fn is_read_at(&self, operator: &Operator) -> bool {
        operator.exprs().into_iter().any(|it| self.is_read_by(it))
    }

    fn is_read_in(&self, tree: &Fragment) -> bool {
        tree.any(&|it| self.is_read_at(it))
    }
}

impl Decorrelator<'_> {
    /// A definition that is made here may name those of any `With` above, so it goes below them.
    fn query(&mut self, tree: Fragment) -> Result<Fragment> {
        if matches!(*tree.operator, Operator::With { .. }) {
            return tree.map_inputs(|input| self.query(input));
        }
        let outer = std::mem::take(&mut self.definitions);
        let tree = self.node(tree)?;
        let own = std::mem::replace(&mut self.definitions, outer);
        let with = |body, (with, definition)| Fragment::new(with, vec![body, definition]);
        Ok(own.into_iter().rev().fold(tree, with))
    }

    fn node(&mut self, tree: Fragment) -> Result<Fragment> {
        if matches!(*tree.operator, Operator::With { .. }) {
            return self.query(tree);
        }
        let mut tree = tree.map_inputs(|input| self.node(input))?;
        let Operator::Apply(apply) = &*tree.operator else { return Ok(tree) };
        let (right, left) = (tree.inputs.remove(1), tree.inputs.remove(0));
        self.apply(apply.clone(), left, right)
    }

    fn apply(&mut self, apply: Apply, left: Fragment, mut right: Fragment) -> Result<Fragment> {
        self.interrupt.check()?;
        if apply.is_three_valued {
            return self.quantified(apply, left, right);
        }
        let Apply { join: Join { mut kind, mut conditions }, mut guards, .. } = apply;
        conditions.retain(|it| *it != lit(true));
        let asks_for_any_row =
            !kind.outputs_right() && !conditions.iter().any(|it| right.is_read_by(it));
        if asks_for_any_row {
            right = without_needless_top(right);
        }
        let fails = |it: &Expr| can_fail(it, self.attributes);
        if conditions.iter().any(fails) {
            conditions.splice(0..0, guards.iter().cloned());
        }
        let read = right.outer_references();
        let outer = Outer(
            left.columns.iter().filter(|it| read.contains(it.name().as_str())).cloned().collect(),
        );
        if outer.0.is_empty() {
            let first = Operator::Limit(Limit { order: Vec::new(), skip: 0, fetch: Some(1) });
            return Ok(left.join(
                kind,
                conditions,
                if asks_for_any_row { right.then(first) } else { right },
            ));
        }
        if !right.any(&|it| it.exprs().into_iter().any(fails)) {
            guards.clear();
        }
        if kind == JoinKind::Left && conditions.is_empty() && right.has_exactly_one_row() {
            kind = JoinKind::Inner;
        }
        // Outer rows that fail the guards match no subquery row, but must stay in the result.
        if kind == JoinKind::Inner && !guards.is_empty() {
            kind = JoinKind::Left;
        }
        let is_row_by_row = kind == JoinKind::Inner
            && matches!(
                *right.operator,
                Operator::Compute(_) | Operator::Filter(_) | Operator::Unnest(_)
            );
        // Outer rows with equal values must each get their own `random()`, so the rows are numbered
        // to keep them distinct.
        if !is_row_by_row && right.is_volatile() && !left.reads_work_table() {
            let number = numbering(row_number_udwf(), Vec::new(), Vec::new());
            let number = self.attributes.define("row_number", number)?;
            let outer = Outer([outer.0, vec![Arc::clone(&number.0)]].concat());
            let left = left.then(Operator::Window(vec![number]));
            return self.through_domain(Join { kind, conditions }, left, right, &outer, guards);
        }
        if !guards.is_empty() {
            return self.through_domain(Join { kind, conditions }, left, right, &outer, guards);
        }
        let inner = |conditions| Apply::new(JoinKind::Inner, conditions);
        match (&kind, Arc::clone(&right.operator).as_ref()) {
            // An operator that works row by row on the subquery can run after the join instead.
            (JoinKind::Inner, operator @ (Operator::Compute(_) | Operator::Unnest(_))) => {
                let joined = self.apply(inner(Vec::new()), left, right.inputs.remove(0))?;
                Ok(joined.then(operator.clone()).filter(conditions))
            }
            (JoinKind::Inner, Operator::Filter(own)) => Ok(self
                .apply(inner(Vec::new()), left, right.inputs.remove(0))?
                .filter([own.clone(), conditions].concat())),
            (JoinKind::Left, Operator::Unnest(unnest))
                if right.inputs[0].is_unit() && conditions.is_empty() =>
            {
                Ok(left.then(Operator::Unnest(Unnest { is_outer: true, ..unnest.clone() })))
            }
            (JoinKind::Inner, Operator::Aggregate(aggregate)) if aggregate.groups.is_empty() => {
                Ok(self
                    .scalar_aggregate(left, aggregate.functions.clone(), right, &outer)?
                    .filter(conditions))
            }
            _ => match self.pulled_up(&right, &outer)? {
                Some((right, pulled)) => Ok(left.join(kind, [pulled, conditions].concat(), right)),
                None => {
                    self.through_domain(Join { kind, conditions }, left, right, &outer, Vec::new())
                }
            },
        }
    }

    /// Joins an aggregate without groups. It gives one row for every outer row, even if its input
    /// is empty for that row.
    fn scalar_aggregate(
        &mut self,
        left: Fragment,
        mut functions: Vec<Definition>,
        whole: Fragment,
        outer: &Outer,
    ) -> Result<Fragment> {
        let keyed = match outer.is_read_at(&whole.operator) {
            true => None,
            false => self.keyed(&whole.inputs[0], outer)?.filter(|it| !it.keys.is_empty()),
        };
        let Some(pull_up::Keyed { tree, keys, conditions }) = keyed else {
            return self.aggregate_through_domain(left, functions, whole, outer);
        };
        let results = with_zeros(&mut functions, self.attributes)?;
        let groups = tree.then(Operator::Aggregate(Aggregate { groups: keys, functions }));
        Ok(left.join(JoinKind::Left, conditions, groups).compute(results))
    }

    /// Applies the limit separately to each group of rows with the same `keys`.
    fn limit_for_each(
        &mut self,
        input: Fragment,
        limit: &Limit,
        keys: &[Attribute],
    ) -> Result<Fragment> {
        let (partition, order) =
            (keys.iter().map(column).collect(), limit.order.iter().map(SortKey::expr).collect());
        let number =
            self.attributes.define("row_number", numbering(row_number_udwf(), partition, order))?;
        let after = (limit.skip > 0).then(|| column(&number.0).gt(lit(limit.skip as u64)));
        let up_to = limit.end().map(|end| column(&number.0).lt_eq(lit(end as u64)));
        Ok(input
            .then(Operator::Window(vec![number]))
            .filter(after.into_iter().chain(up_to).collect()))
    }
}

fn partitioned(mut calls: Vec<Definition>, keys: &[Attribute]) -> Operator {
    for (_, call) in &mut calls {
        if let Expr::WindowFunction(call) = call {
            let all = keys.iter().map(column).chain(call.params.partition_by.drain(..));
            call.params.partition_by = all.unique().collect();
        }
    }
    Operator::Window(calls)
}

/// Removes the top operators that do not affect whether the tree returns any row.
fn without_needless_top(mut tree: Fragment) -> Fragment {
    let is_needless = match &*tree.operator {
        Operator::Limit(limit) => limit.skip == 0 && limit.fetch != Some(0),
        Operator::Aggregate(aggregate) if aggregate.groups.is_empty() => return Fragment::unit(),
        Operator::Aggregate(_) | Operator::Compute(_) | Operator::Window(_) => true,
        _ => false,
    };
    if is_needless { without_needless_top(tree.inputs.remove(0)) } else { tree }
}
