//! Decides which conditions a join tests, and which are pushed into its inputs.
//!
//! A condition that rejects NULLs turns an outer join into an inner join, because it removes the
//! NULL-padded rows: `a LEFT JOIN b … WHERE b.x > 0` is an inner join.

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, Operator as BinaryOperator, lit};
use tributary_ir::{Fragment, Join, JoinKind, Operator, size};

use super::empty::{emptied, unless_empty};
use super::implied::{across, equated, from_disjunctions};
use super::{Pusher, conjuncts, filtered};
use crate::limits::{MAX_REPEATED_SIZE, NODES_PER_STEP};

impl Pusher<'_> {
    pub(super) fn join(
        self,
        join: Join,
        mut left: Fragment,
        mut right: Fragment,
        predicates: Vec<Expr>,
    ) -> Result<Fragment> {
        let rejects = |side| predicates.iter().any(|it| rejects_nulls(it, side));
        let kind = match join.kind {
            JoinKind::Left if rejects(&right) => JoinKind::Inner,
            JoinKind::Full => match (rejects(&left), rejects(&right)) {
                (false, false) => JoinKind::Full,
                (true, true) => JoinKind::Inner,
                (keeps_left, _) => {
                    if !keeps_left {
                        std::mem::swap(&mut left, &mut right);
                    }
                    JoinKind::Left
                }
            },
            other => other,
        };
        if kind == JoinKind::Inner {
            return self.inner_join([join.conditions, predicates].concat(), left, right);
        }
        let is_mark = |it: &Expr| matches!(&kind, JoinKind::Mark(mark) if it.column_refs().iter().any(|it| it.name == *mark.name()));
        let (mut to_left, above) = self.divided(predicates, |it| {
            kind != JoinKind::Full && !right.is_read_by(it) && !is_mark(it)
        });
        let (mut conditions, mut to_right) = (join.conditions, Vec::new());
        if kind != JoinKind::NotIn {
            conditions = conjuncts(conditions).unwrap_or_else(|| vec![lit(false)]);
        }
        let restricts_right = !matches!(kind, JoinKind::Full | JoinKind::NotIn);
        if restricts_right {
            (to_right, conditions) =
                self.divided(conditions, |it| !left.is_read_by(it) && !it.is_volatile());
            to_left.extend(from_disjunctions(&above, &left, self.simplifier.attributes));
            to_right.extend(from_disjunctions(&conditions, &right, self.simplifier.attributes));
        }
        if kind == JoinKind::Semi {
            let own;
            (own, conditions) =
                self.divided(conditions, |it| !right.is_read_by(it) && !it.is_volatile());
            to_left.extend(own);
        }
        let left = self.push(left, to_left)?;
        if restricts_right {
            to_right.extend(self.across(&conditions, &left, &right));
        }
        let right = self.push(right, to_right)?;
        Ok(filtered(
            unless_empty(Operator::Join(Join { kind, conditions }), vec![left, right]),
            above,
        ))
    }

    /// The conditions that [`across`] implies. Large ones count against the budget, and end with it.
    fn across(self, conditions: &[Expr], from: &Fragment, to: &Fragment) -> Vec<Expr> {
        let (mut implied, budget) = (across(conditions, from, to), self.simplifier.budget);
        implied.retain(|it| size(it) <= MAX_REPEATED_SIZE || !budget.is_spent());
        budget.spend((implied.iter().map(size).sum::<usize>() / NODES_PER_STEP) as u64);
        implied
    }

    fn inner_join(self, all: Vec<Expr>, left: Fragment, right: Fragment) -> Result<Fragment> {
        let Some(mut all) = conjuncts(all) else {
            return Ok(emptied(left.join(JoinKind::Inner, Vec::new(), right)));
        };
        if left.is_unit() || right.is_unit() {
            return self.push(if left.is_unit() { right } else { left }, all);
        }
        let joins = |it: &Expr| it.is_volatile() || (left.is_read_by(it) && right.is_read_by(it));
        // A join key does not guard conditions that can fail, and it does not in PostgreSQL either.
        // An equality with a single-row subquery may be a guard, so it is not treated as a key.
        let is_key =
            |it: &mut Expr| joins(it) && equated(it).is_some() && !right.has_at_most_one_row();
        let mut conditions: Vec<_> = all.extract_if(.., is_key).collect();
        let (one_sided, mut above) = self.divided(all, |it| !joins(it));
        let (mut to_right, mut to_left): (Vec<_>, Vec<_>) =
            one_sided.into_iter().partition(|it| right.is_read_by(it));
        to_left.extend(from_disjunctions(&above, &left, self.simplifier.attributes));
        to_right.extend(from_disjunctions(&above, &right, self.simplifier.attributes));
        // The search tests a condition after its guard only if both are in the same filter.
        if above.iter().all(joins) {
            conditions.append(&mut above);
        }

        let mut left = self.push(left, to_left)?;
        to_right.extend(self.across(&conditions, &left, &right));
        let right = self.push(right, to_right)?;
        let back = self.across(&conditions, &right, &left);
        // This pass walks the whole left side again and only saves reading rows, so it is skipped
        // once the budget is spent.
        if !back.is_empty() && !self.simplifier.budget.is_spent() {
            left = self.push(left, back)?;
        }
        let join = Operator::Join(Join { kind: JoinKind::Inner, conditions });
        Ok(filtered(unless_empty(join, vec![left, right]), above))
    }
}

/// Whether the predicate is never true where all of the side's columns are NULL.
fn rejects_nulls(predicate: &Expr, side: &Fragment) -> bool {
    match predicate {
        Expr::BinaryExpr(it) if it.op == BinaryOperator::And => {
            rejects_nulls(&it.left, side) || rejects_nulls(&it.right, side)
        }
        Expr::BinaryExpr(it) if it.op == BinaryOperator::Or => {
            rejects_nulls(&it.left, side) && rejects_nulls(&it.right, side)
        }
        Expr::IsNotNull(operand) | Expr::IsTrue(operand) | Expr::IsFalse(operand) => {
            is_null(operand, side)
        }
        other => is_null(other, side),
    }
}

/// Whether the expression is NULL whenever all of the side's columns are NULL.
fn is_null(expr: &Expr, side: &Fragment) -> bool {
    match expr {
        Expr::Column(column) => side.has(&column.name),
        Expr::Cast(cast) => is_null(&cast.expr, side),
        Expr::Not(operand) | Expr::Negative(operand) => is_null(operand, side),
        Expr::BinaryExpr(it) if it.op.returns_null_on_null() => {
            is_null(&it.left, side) || is_null(&it.right, side)
        }
        Expr::Like(like) => is_null(&like.expr, side),
        Expr::InList(list) => is_null(&list.expr, side),
        Expr::Between(between) => is_null(&between.expr, side),
        Expr::ScalarFunction(call) if call.name() == "single_row" => {
            call.args.iter().all(|it| is_null(it, side))
        }
        Expr::ScalarFunction(call) if call.func.inner().is_strict() => {
            call.args.iter().any(|it| is_null(it, side))
        }
        _ => false,
    }
}
