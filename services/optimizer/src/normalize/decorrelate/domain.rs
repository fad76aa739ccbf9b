//! Computes any subquery once for each distinct value that it reads of the outer row.
//!
//! Those values are the *domain*. The domain is joined in where the subquery's correlation begins,
//! and its columns become extra keys of every aggregate, window, limit and join above. The result
//! is joined to the outer rows on those columns. All these are ordinary joins, so the search can
//! ship the domain as keys, or push the whole query to one engine.

use std::cell::RefCell;
use std::sync::Arc;

use datafusion::common::{Result, internal_err, plan_err};
use datafusion::logical_expr::{Expr, Operator as BinaryOperator, binary_expr, when};
use itertools::Itertools;
use tributary_ir::{
    Aggregate, Attribute, Definition, Fragment, Join, JoinKind, Operator, Recursive, Renaming,
    column, renamed,
};

use super::{Decorrelator, Outer, partitioned};
use crate::hoist::Hoister;
use crate::limits::{MAX_COPIED_NODES, MAX_COPIED_QUERY};
use crate::normalize::empty_groups::with_zeros;

struct Domain<'a> {
    outer: &'a Outer,
    /// The distinct values, named by the outer row's own attributes. Each use copies this tree.
    tree: Fragment,
    /// For each attribute of `outer`, whether it is never NULL.
    is_never_null: Vec<bool>,
    /// The recursive queries whose work tables have been given the domain's columns.
    recursions: Vec<usize>,
}

/// A tree with the rows for all domain values, and the attributes that hold each row's domain
/// value.
type Dependent = (Fragment, Vec<Attribute>);

impl Domain<'_> {
    fn is_needed_in(&self, tree: &Fragment) -> bool {
        tree.any(&|it| {
            self.outer.is_read_at(it)
                || matches!(it, Operator::WorkTable { id, .. } if self.recursions.contains(id))
        })
    }

    fn same_values(&self, a: &[Attribute], b: &[Attribute]) -> Vec<Expr> {
        let same = |((a, b), is_never_null)| {
            // Keys can be shipped, and indexes used, only for a plain equality.
            let op =
                if is_never_null { BinaryOperator::Eq } else { BinaryOperator::IsNotDistinctFrom };
            binary_expr(column(a), op, column(b))
        };
        a.iter().zip(b).zip(self.is_never_null.iter().copied()).map(same).collect()
    }

    /// Rewrites the operator to read `keys` instead of the outer row.
    fn restated(&self, mut operator: Operator, keys: &[Attribute]) -> Result<Operator> {
        let names = self.outer.0.iter().map(|it| it.name().clone());
        operator.rename(&names.zip(keys.iter().cloned()).collect::<Renaming>())?;
        Ok(operator)
    }
}

impl Decorrelator<'_> {
    /// Only the left rows that pass `guards` need the subquery's rows.
    pub(super) fn through_domain(
        &mut self,
        join: Join,
        left: Fragment,
        right: Fragment,
        outer: &Outer,
        guards: Vec<Expr>,
    ) -> Result<Fragment> {
        let (left, right, outer) = self.with_fewer_values(left, right, outer)?;
        let (left, mut domain) = self.domain(left, &outer, guards)?;
        let (right, keys) = self.dependent(right, &mut domain)?;
        Ok(left.join(
            join.kind,
            [domain.same_values(&outer.0, &keys), join.conditions].concat(),
            right,
        ))
    }

    pub(super) fn aggregate_through_domain(
        &mut self,
        left: Fragment,
        functions: Vec<Definition>,
        mut whole: Fragment,
        outer: &Outer,
    ) -> Result<Fragment> {
        let mut input = whole.inputs.remove(0);
        let (mut left, mut outer) = (left, Outer(outer.0.clone()));
        if !outer.is_read_at(&whole.operator) {
            (left, input, outer) = self.with_fewer_values(left, input, &outer)?;
        }
        let (left, mut domain) = self.domain(left, &outer, Vec::new())?;
        self.aggregate_for_each((left, outer.0.clone()), functions, input, &mut domain)
            .map(|it| it.0)
    }

    /// Has the outer rows compute what the subquery makes of them, if it then reads fewer of their
    /// columns. One that reads only `placed_at::date` is computed once for each day.
    fn with_fewer_values(
        &mut self,
        left: Fragment,
        right: Fragment,
        outer: &Outer,
    ) -> Result<(Fragment, Fragment, Outer)> {
        // A volatile subquery must be computed for each row.
        if right.is_volatile() {
            return Ok((left, right, Outer(outer.0.clone())));
        }
        let attributes = RefCell::new(std::mem::take(self.attributes));
        let mut hoister = Hoister {
            input: &outer.0,
            attributes: &attributes,
            can_compute: &|_| true,
            values: Vec::new(),
        };
        let mut restated = right.clone();
        let outcome = restated.rewrite_exprs(&mut |expr| hoister.hoisted(expr));
        let values = hoister.values;
        *self.attributes = attributes.into_inner();
        outcome?;

        let read = restated.outer_references();
        let still_read =
            outer.0.iter().filter(|it| read.contains(it.name().as_str())).collect_vec();
        if values.is_empty() || still_read.len() == outer.0.len() {
            return Ok((left, right, Outer(outer.0.clone())));
        }
        let outer = still_read.into_iter().chain(values.iter().map(|it| &it.0)).cloned().collect();
        Ok((left.compute(values), restated, Outer(outer)))
    }

    /// Returns the outer rows and their domain. If a second copy of the outer query could give
    /// different rows or would be large, the outer rows are computed once and shared.
    fn domain<'o>(
        &mut self,
        mut left: Fragment,
        outer: &'o Outer,
        guards: Vec<Expr>,
    ) -> Result<(Fragment, Domain<'o>)> {
        let guarded = guards
            .iter()
            .flat_map(Expr::column_refs)
            .map(|it| it.name.as_str())
            .filter(|it| left.has(it));
        let needed = outer.0.iter().map(|it| it.name().as_str()).chain(guarded).collect_vec();
        let mut source = source(&left, &needed).clone();
        let is_never_null = outer.0.iter().map(|it| left.is_never_null(&column(it))).collect();
        if source.nodes().len() > MAX_COPIED_QUERY
            && left.outer_references().is_empty()
            && !left.reads_work_table()
        {
            let (id, (definition, _)) = (self.attributes.fresh_id(), self.attributes.copy(&left)?);
            let numbered = |it: &Fragment| it.columns.iter().cloned().zip(0..).collect();
            let with = Operator::With { id, columns: numbered(&definition) };
            self.definitions.push((with, definition));
            left = Fragment::new(Operator::WithScan { id, columns: numbered(&left) }, Vec::new());
            source = left.clone();
        } else if !source.is_repeatable() && !left.reads_work_table() {
            let (id, columns) = (self.attributes.fresh_id(), left.columns.clone());
            left = left.then(Operator::Shared { id, uses: 1, columns, is_required: true });
            source = left.clone();
        }
        let distinct =
            Operator::Aggregate(Aggregate { groups: outer.0.clone(), functions: Vec::new() });
        let tree = source.filter(guards).then(distinct);
        Ok((left, Domain { outer, tree, is_never_null, recursions: Vec::new() }))
    }

    pub(super) fn copy(&mut self, tree: &Fragment) -> Result<(Fragment, Renaming)> {
        self.copied_nodes += tree.nodes().len();
        if self.copied_nodes > MAX_COPIED_NODES {
            return plan_err!("the statement has too many subqueries that depend on one another");
        }
        self.attributes.copy(tree)
    }

    fn values(&mut self, domain: &Domain) -> Result<Dependent> {
        let (tree, renaming) = self.copy(&domain.tree)?;
        Ok((tree, domain.outer.0.iter().map(|it| renamed(it, &renaming)).collect()))
    }

    fn dependent(&mut self, tree: Fragment, domain: &mut Domain) -> Result<Dependent> {
        if !domain.is_needed_in(&tree) {
            let (values, keys) = self.values(domain)?;
            return Ok((
                if tree.is_unit() {
                    values
                } else {
                    values.join(JoinKind::Inner, Vec::new(), tree)
                },
                keys,
            ));
        }
        let (operator, mut inputs) = tree.into_parts();
        match operator {
            Operator::Join(join) => {
                self.dependent_join(join, inputs.remove(0), inputs.remove(0), domain)
            }
            Operator::Aggregate(aggregate) if aggregate.groups.is_empty() => {
                let values = self.values(domain)?;
                self.aggregate_for_each(values, aggregate.functions, inputs.remove(0), domain)
            }
            Operator::Union(outputs) => {
                self.dependent_union(outputs, inputs, domain, Operator::Union)
            }
            Operator::Recursive(Recursive { id, is_distinct, outputs }) => {
                domain.recursions.push(id);
                let recursive =
                    |outputs| Operator::Recursive(Recursive { id, is_distinct, outputs });
                let dependent = self.dependent_union(outputs, inputs, domain, recursive);
                domain.recursions.pop();
                dependent
            }
            Operator::WorkTable { id, columns } => {
                let keys = domain
                    .outer
                    .0
                    .iter()
                    .map(|it| self.attributes.fresh(it.name(), it.data_type()))
                    .collect_vec();
                Ok((
                    Fragment::new(
                        Operator::WorkTable { id, columns: [columns, keys.clone()].concat() },
                        inputs,
                    ),
                    keys,
                ))
            }
            unary => {
                let Some(input) = inputs.pop() else {
                    return internal_err!("a leaf reads an outer row");
                };
                let (input, keys) = self.dependent(input, domain)?;
                let mut operator = domain.restated(unary, &keys)?;
                match &mut operator {
                    Operator::Limit(limit) => {
                        return Ok((self.limit_for_each(input, limit, &keys)?, keys));
                    }
                    Operator::Window(calls) => operator = partitioned(std::mem::take(calls), &keys),
                    Operator::Aggregate(Aggregate { groups: columns, .. })
                    | Operator::Shared { columns, .. } => {
                        columns.extend(keys.iter().cloned());
                    }
                    _ => {}
                }
                Ok((input.then(operator), keys))
            }
        }
    }

    /// Computes an aggregate without groups once for each row of `rows`.
    fn aggregate_for_each(
        &mut self,
        (rows, own): Dependent,
        mut functions: Vec<Definition>,
        input: Fragment,
        domain: &mut Domain,
    ) -> Result<Dependent> {
        let (input, keys) = self.dependent(input, domain)?;
        let results = with_zeros(&mut functions, self.attributes)?;
        let aggregate = domain
            .restated(Operator::Aggregate(Aggregate { groups: keys.clone(), functions }), &keys)?;
        Ok((
            rows.join(JoinKind::Left, domain.same_values(&own, &keys), input.then(aggregate))
                .compute(results),
            own,
        ))
    }

    fn dependent_join(
        &mut self,
        join: Join,
        left: Fragment,
        right: Fragment,
        domain: &mut Domain,
    ) -> Result<Dependent> {
        let (is_full, mut sides) = (join.kind == JoinKind::Full, [left, right]);
        if join.kind == JoinKind::Inner && !domain.is_needed_in(&sides[0]) {
            sides.reverse();
        }
        let [left, mut right] = sides;
        let (left, mut keys) = self.dependent(left, domain)?;
        let mut operator = domain.restated(Operator::Join(join), &keys)?;
        let mut merged = Vec::new();
        if is_full || domain.is_needed_in(&right) {
            let others;
            (right, others) = self.dependent(right, domain)?;
            if let Operator::Join(join) = &mut operator {
                join.conditions.splice(0..0, domain.same_values(&keys, &others));
            }
            for (key, other) in keys.iter_mut().zip(&others).filter(|_| is_full) {
                let either = when(column(key).is_null(), column(other)).otherwise(column(key))?;
                *key = self.attributes.fresh(key.name(), key.data_type());
                merged.push((Arc::clone(key), either));
            }
        }
        Ok((Fragment::new(operator, vec![left, right]).compute(merged), keys))
    }

    fn dependent_union(
        &mut self,
        mut outputs: Vec<(Attribute, Vec<Attribute>)>,
        inputs: Vec<Fragment>,
        domain: &mut Domain,
        operator: impl FnOnce(Vec<(Attribute, Vec<Attribute>)>) -> Operator,
    ) -> Result<Dependent> {
        let branches: Vec<_> =
            inputs.into_iter().map(|it| self.dependent(it, domain)).try_collect()?;
        let keys = domain
            .outer
            .0
            .iter()
            .map(|it| self.attributes.fresh(it.name(), it.data_type()))
            .collect_vec();
        let of_branches = |at: usize| branches.iter().map(|it| Arc::clone(&it.1[at])).collect();
        outputs.extend(keys.iter().enumerate().map(|(at, key)| (Arc::clone(key), of_branches(at))));
        Ok((Fragment::new(operator(outputs), branches.into_iter().map(|it| it.0).collect()), keys))
    }
}

/// A subtree that has every value that the tree has for the `needed` attributes, and perhaps more.
/// It omits the joins of earlier subqueries, each of which would double the size of the copy.
fn source<'t>(tree: &'t Fragment, needed: &[&str]) -> &'t Fragment {
    let can_descend = match &*tree.operator {
        Operator::Join(join) if join.kind == JoinKind::Inner => {
            join.conditions.is_empty() && tree.inputs[1].has_exactly_one_row()
        }
        Operator::Join(join) => join.kind != JoinKind::Full,
        Operator::Compute(_) | Operator::Window(_) | Operator::Unnest(_) => true,
        _ => false,
    };
    match tree.inputs.first() {
        Some(input) if can_descend && needed.iter().all(|it| input.has(it)) => {
            source(input, needed)
        }
        _ => tree,
    }
}
