//! Moves the conditions that read the outer row out of a subquery and into its join.
//!
//! Before: `Apply semi` over `Filter sale.shop = shop.id`
//! After: `Join semi on sale.shop = shop.id`
//!
//! An equality can move above an aggregate, a window or a limit. That operator then works
//! separately for each value of the equality's inner side. No other condition on the subquery's
//! columns can move above them, and no condition moves out of the nullable side of an outer join.

use datafusion::common::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator, binary_expr};
use itertools::Itertools;
use tributary_ir::{Aggregate, Attribute, Fragment, Join, JoinKind, Operator, column};

use super::{Decorrelator, Outer, partitioned};

/// An uncorrelated tree, in which the values of `keys` select the rows for each outer row.
pub(super) struct Keyed {
    pub(super) tree: Fragment,
    pub(super) keys: Vec<Attribute>,
    /// The join conditions. They read no column of the tree except `keys`.
    pub(super) conditions: Vec<Expr>,
}

impl Decorrelator<'_> {
    /// Splits a subquery into an uncorrelated tree and the conditions that select its rows for a
    /// given outer row. Returns `None` if the conditions cannot be pulled up.
    pub(super) fn pulled_up(
        &mut self,
        tree: &Fragment,
        outer: &Outer,
    ) -> Result<Option<(Fragment, Vec<Expr>)>> {
        if !outer.is_read_in(tree) {
            return Ok(Some((tree.clone(), Vec::new())));
        }
        let operator = tree.operator.as_ref();
        let input = &tree.inputs[0];
        let split =
            |all: &[Expr]| all.iter().cloned().partition::<Vec<_>, _>(|it| outer.is_read_by(it));
        Ok(match operator {
            Operator::Filter(predicates) => self.pulled_up(input, outer)?.map(|(input, below)| {
                let (pulled, mut kept) = split(predicates);
                let pulled = [below, pulled].concat();
                kept.extend(inner_equalities(&pulled, outer));
                (input.filter(kept), pulled)
            }),
            Operator::Join(Join { kind: JoinKind::Inner, conditions }) => {
                let sides =
                    self.pulled_up(input, outer)?.zip(self.pulled_up(&tree.inputs[1], outer)?);
                sides.map(|((left, of_left), (right, of_right))| {
                    let (pulled, kept) = split(conditions);
                    (left.join(JoinKind::Inner, kept, right), [of_left, of_right, pulled].concat())
                })
            }
            _ if outer.is_read_at(operator)
                || tree.inputs[1..].iter().any(|it| outer.is_read_in(it)) =>
            {
                None
            }
            Operator::Join(join) if join.kind != JoinKind::Full => {
                self.pulled_up(input, outer)?.map(|(left, pulled)| {
                    (Fragment::new(operator.clone(), vec![left, tree.inputs[1].clone()]), pulled)
                })
            }
            Operator::Compute(_) | Operator::Unnest(_) => self
                .pulled_up(input, outer)?
                .map(|(input, pulled)| (input.then(operator.clone()), pulled)),
            Operator::Aggregate(aggregate) if aggregate.groups.is_empty() => None,
            Operator::Aggregate(Aggregate { groups, functions }) => {
                self.keyed(input, outer)?.map(|it| {
                    let groups = groups.iter().cloned().chain(it.keys).unique().collect();
                    (
                        it.tree.then(Operator::Aggregate(Aggregate {
                            groups,
                            functions: functions.clone(),
                        })),
                        it.conditions,
                    )
                })
            }
            Operator::Window(calls) => self
                .keyed(input, outer)?
                .map(|it| (it.tree.then(partitioned(calls.clone(), &it.keys)), it.conditions)),
            Operator::Limit(limit) => match self.keyed(input, outer)? {
                Some(it) => Some((self.limit_for_each(it.tree, limit, &it.keys)?, it.conditions)),
                None => None,
            },
            _ => None,
        })
    }

    pub(super) fn keyed(&mut self, tree: &Fragment, outer: &Outer) -> Result<Option<Keyed>> {
        let Some((tree, pulled)) = self.pulled_up(tree, outer)? else { return Ok(None) };
        let (mut keys, mut conditions, mut definitions) = (Vec::new(), Vec::new(), Vec::new());
        for condition in pulled {
            if condition.is_volatile() {
                return Ok(None);
            }
            if !tree.is_read_by(&condition) {
                conditions.push(condition);
                continue;
            }
            let Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (BinaryOperator::Eq | BinaryOperator::IsNotDistinctFrom),
                right,
            }) = condition
            else {
                return Ok(None);
            };
            let (inner, other) =
                if tree.is_read_by(&left) { (*left, *right) } else { (*right, *left) };
            if outer.is_read_by(&inner) || tree.is_read_by(&other) {
                return Ok(None);
            }
            let key = self.attributes.hold("key", inner, &tree, &mut definitions)?;
            conditions.push(binary_expr(other, op, column(&key)));
            keys.push(key);
        }
        Ok(Some(Keyed {
            tree: tree.compute(definitions),
            keys: keys.into_iter().unique().collect(),
            conditions,
        }))
    }
}

/// Derives `a.x = b.x` from `a.x = outer.x AND b.x = outer.x`. Without it, pulling up both
/// conditions would leave a cross product of `a` and `b`.
fn inner_equalities(pulled: &[Expr], outer: &Outer) -> Vec<Expr> {
    let sides = pulled.iter().filter_map(|condition| match condition {
        Expr::BinaryExpr(BinaryExpr { left, op: BinaryOperator::Eq, right })
            if !condition.is_volatile() =>
        {
            let (inner, other) = if outer.is_read_by(left) { (right, left) } else { (left, right) };
            (inner.any_column_refs() && !outer.is_read_by(inner)).then_some((&**inner, &**other))
        }
        _ => None,
    });
    let sides = sides.collect_vec();
    let with_first = |(at, (inner, other)): (usize, &(&Expr, &Expr))| {
        let (first, _) = sides[..at].iter().find(|it| it.1 == *other && it.0 != *inner)?;
        Some(Expr::clone(first).eq(Expr::clone(inner)))
    };
    sides.iter().enumerate().filter_map(with_first).collect()
}
