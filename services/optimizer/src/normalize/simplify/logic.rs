//! Simplifies `AND`, `OR`, `NOT` and `CASE` under three-valued logic.

use std::collections::HashSet;

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::{Between, InList, Like};
use datafusion::logical_expr::utils::{
    split_binary_owned, split_conjunction, split_conjunction_owned,
};
use datafusion::logical_expr::{BinaryExpr, Case, Expr, Operator, binary_expr, lit};
use itertools::Itertools;
use tributary_ir::null_of;
use tributary_ir::param::is_constant;

use super::Simplifier;
use crate::limits::MAX_CHAIN_LENGTH;

pub(in crate::normalize) fn connected(operands: Vec<Expr>, op: Operator) -> Expr {
    let join = |a, b| binary_expr(a, op, b);
    let all = match operands.len() {
        ..=MAX_CHAIN_LENGTH => operands.into_iter().reduce(join),
        _ => operands.into_iter().tree_reduce(join),
    };
    all.unwrap_or_else(|| lit(op == Operator::And))
}

/// `NOT operand`, with the `NOT` moved inwards.
pub(super) fn negation(operand: Expr) -> Expr {
    match operand {
        Expr::Literal(ScalarValue::Boolean(value), _) => {
            lit(ScalarValue::Boolean(value.map(|it| !it)))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
            negation(*left).or(negation(*right))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            negation(*left).and(negation(*right))
        }
        Expr::BinaryExpr(it) if let Some(op) = it.op.negate() => {
            Expr::BinaryExpr(BinaryExpr { op, ..it })
        }
        Expr::Not(inner) => *inner,
        Expr::IsNull(inner) => Expr::IsNotNull(inner),
        Expr::IsNotNull(inner) => Expr::IsNull(inner),
        Expr::InList(it) => Expr::InList(InList { negated: !it.negated, ..it }),
        Expr::Between(it) => Expr::Between(Between { negated: !it.negated, ..it }),
        Expr::Like(it) => Expr::Like(Like { negated: !it.negated, ..it }),
        other => !other,
    }
}

impl Simplifier<'_> {
    pub(super) fn connective(self, operands: Vec<Expr>, op: Operator) -> Expr {
        let (neutral, decisive) = (lit(op == Operator::And), lit(op == Operator::Or));
        let mut seen = HashSet::new();
        let operands = operands.into_iter().flat_map(|it| split_binary_owned(it, op));
        let operands = operands
            .filter(|it| *it != neutral && (it.is_volatile() || seen.insert(it.clone())))
            .collect_vec();
        match op {
            _ if operands.contains(&decisive) => decisive,
            Operator::Or if operands.len() > 1 => self.factored(self.with_lists(operands)),
            _ => connected(operands, op),
        }
    }

    /// `(a AND b) OR (a AND c)` is `a AND (b OR c)`, in which `a` may be a join's key.
    fn factored(self, branches: Vec<Expr>) -> Expr {
        let Some((first, others @ [_, ..])) = branches.split_first() else {
            return connected(branches, Operator::Or);
        };
        let is_everywhere = |it: &&Expr| {
            !it.is_volatile()
                && others
                    .iter()
                    .all(|other| split_conjunction(other).iter().any(|own| is_same(own, it)))
        };
        let mut common =
            split_conjunction(first).into_iter().filter(is_everywhere).cloned().collect_vec();
        if common.is_empty() {
            return connected(branches, Operator::Or);
        }
        let rest = |branch| {
            let own = split_conjunction_owned(branch).into_iter();
            connected(
                own.filter(|it| !common.iter().any(|shared| is_same(shared, it))).collect(),
                Operator::And,
            )
        };
        let rest = self.connective(branches.into_iter().map(rest).collect(), Operator::Or);
        common.push(rest);
        self.connective(common, Operator::And)
    }

    /// `x = 1 OR x = 2` is `x IN (1, 2)`.
    fn with_lists(self, branches: Vec<Expr>) -> Vec<Expr> {
        let mut merged: Vec<Expr> = Vec::new();
        for branch in branches {
            let same_subject = |subject: &Expr| {
                merged.iter().rposition(|it| self.membership(it).is_some_and(|it| it.0 == subject))
            };
            let Some((at, values)) = self
                .membership(&branch)
                .and_then(|(subject, values)| Some((same_subject(subject)?, values)))
            else {
                merged.push(branch);
                continue;
            };
            if let Expr::BinaryExpr(equality) = &mut merged[at] {
                merged[at] = std::mem::take(&mut *equality.left)
                    .in_list(vec![std::mem::take(&mut *equality.right)], false);
            }
            if let Expr::InList(list) = &mut merged[at] {
                list.list.extend_from_slice(values);
            }
        }
        merged
    }

    /// The column and the constants of `x = 1` or `x IN (1, 2)`. `None` for a float column, because
    /// a list of floats cannot be pushed to any engine.
    fn membership(self, test: &Expr) -> Option<(&Expr, &[Expr])> {
        let (subject, values) = match test {
            Expr::BinaryExpr(it) if it.op == Operator::Eq => {
                (&*it.left, std::slice::from_ref(&*it.right))
            }
            Expr::InList(it) if !it.negated => (&*it.expr, it.list.as_slice()),
            _ => return None,
        };
        let is_listed = subject.try_as_col().is_some() && values.first().is_some_and(is_constant);
        (is_listed && !self.attributes.type_of(subject).ok()?.is_floating())
            .then_some((subject, values))
    }

    /// Leaves out the branches that no row reaches.
    pub(super) fn case(self, mut case: Case) -> Result<Expr> {
        if case.expr.is_some() {
            return Ok(Expr::Case(case));
        }
        if let Some(last) = case.when_then_expr.iter().position(|it| *it.0 == lit(true)) {
            case.else_expr = case.when_then_expr.drain(last..).next().map(|it| it.1);
        }
        let never = case.when_then_expr.extract_if(.., |it| it.0.as_literal().is_some()).last();
        match (case.when_then_expr.is_empty(), never) {
            (false, _) => Ok(Expr::Case(case)),
            (true, Some((_, result))) if case.else_expr.is_none() => {
                null_of(&self.attributes.type_of(&result)?)
            }
            (true, _) => Ok(case.else_expr.map(|it| *it).unwrap_or_default()),
        }
    }
}

fn is_same(a: &Expr, b: &Expr) -> bool {
    match (a, b) {
        (Expr::BinaryExpr(a), Expr::BinaryExpr(b))
            if a.op == Operator::Eq && b.op == Operator::Eq =>
        {
            a == b || (a.left == b.right && a.right == b.left)
        }
        _ => a == b,
    }
}
