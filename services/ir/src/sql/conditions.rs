//! Writes a list of conditions so that those that can fail are tested after those that cannot.
//!
//! An engine tests the conditions of a clause in any order. Only `CASE` fixes the order, so
//! `v <> 7 AND 10 / (v - 7) < 0` is sent as `v <> 7 AND CASE WHEN v <> 7 THEN 10 / (v - 7) < 0 END`.
//! The first copy of `v <> 7` is the one that an index can serve.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use itertools::Itertools;

use super::expression::Expressions;
use crate::{Attribute, Exact, can_fail, only_if, split_by_failure};

impl Expressions<'_> {
    pub(super) fn filters(self, predicates: &[Expr]) -> Exact<Vec<String>> {
        let (safe, fallible) = split_by_failure(predicates, self.terms);
        let fallible = fallible.into_iter().map(|it| self.guarded_condition(it, &safe));
        safe.iter().map(|it| self.condition(it)).chain(fallible).collect()
    }

    /// `left` has the attributes of one of the join's inputs.
    ///
    /// `CASE` would hide a key or a range from the engine, which would then test every pair of rows.
    /// So an equality between the inputs has only its operands guarded. A bare comparison of two
    /// columns is not used to guard a condition on both inputs: it is the cheapest kind of
    /// condition, so engines test it first anyway.
    pub(super) fn join_conditions(
        self,
        conditions: &[Expr],
        left: &[Attribute],
    ) -> Exact<Vec<String>> {
        let (safe, fallible) = split_by_failure(conditions, self.terms);
        let guards = safe.iter().copied().filter(|it| !compares_columns(it)).collect_vec();
        let key = |operand: &Expr| {
            let on_its_side = |guard: &&Expr| side(guard, left) == side(operand, left);
            let guards = guards.iter().copied().filter(on_its_side).collect_vec();
            match can_fail(operand, self.terms) {
                true => only_if(&guards, operand),
                false => operand.clone(),
            }
        };
        let write = |condition: &Expr| match condition {
            Expr::BinaryExpr(BinaryExpr { left: one, op: Operator::Eq, right: other })
                if side(one, left).zip(side(other, left)).is_some_and(|(a, b)| a != b) =>
            {
                self.condition(&key(one).eq(key(other)))
            }
            _ if side(condition, left).is_some() => self.guarded_condition(condition, &safe),
            _ => self.guarded_condition(condition, &guards),
        };
        safe.iter().map(|it| self.condition(it)).chain(fallible.into_iter().map(write)).collect()
    }

    fn guarded_condition(self, condition: &Expr, guards: &[&Expr]) -> Exact {
        if guards.is_empty() || self.is_proved_by_index(condition) {
            return self.condition(condition);
        }
        let guards: Vec<String> = guards.iter().map(|it| self.value(it)).try_collect()?;
        Ok(case_when(&guards, &self.value(condition)?))
    }
}

/// `value` where all of `guards` hold, and NULL elsewhere.
pub(super) fn case_when(guards: &[String], value: &str) -> String {
    format!("(CASE WHEN {} THEN {value} END)", guards.join(" AND "))
}

/// `true` if the expression reads only `left`, and `false` if it reads only the other input.
/// `None` if it reads both or neither.
fn side(expr: &Expr, left: &[Attribute]) -> Option<bool> {
    let is_left = |name: &str| left.iter().any(|it| it.name() == name);
    expr.column_refs().into_iter().map(|it| is_left(&it.name)).all_equal_value().ok()
}

fn compares_columns(condition: &Expr) -> bool {
    let is_column = |operand: &Expr| match operand {
        Expr::Cast(cast) => cast.expr.try_as_col().is_some(),
        other => other.try_as_col().is_some(),
    };
    matches!(condition, Expr::BinaryExpr(it) if is_column(&it.left) && is_column(&it.right))
}
