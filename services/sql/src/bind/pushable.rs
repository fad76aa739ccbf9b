//! Rewrites a comparison with quoted text so that it can be pushed down, which `sort_key` cannot.
//!
//! Before: `email = 'Al'` on a `citext`, and `size > 'medium'` on an enum
//! After: `translate(email, 'AL', 'al') = 'al'`, and
//! `size NOT IN ('small', 'medium') AND sort_key(size) > …`
//!
//! The second keeps its sort keys, so that a label newer than our list raises an error.

use std::cmp::Ordering;

use datafusion::logical_expr::{Between, BinaryExpr, Expr, Operator, lit};
use itertools::Itertools;
use tributary_functions::text_type::{TextType, untyped};
use tributary_functions::{capitals_of, folded};

use super::Binder;
use super::coerce::quoted;
use crate::Result;

/// Past this many labels, the list costs more to send than it saves.
const MAX_LABELS: usize = 256;

/// The operand that is not quoted, the operator with that operand on the left, and the text.
fn sides(comparison: &BinaryExpr) -> Option<(&Expr, Operator, &str)> {
    let BinaryExpr { left, op, right } = comparison;
    match quoted(right) {
        Some(text) => Some((left, *op, text)),
        None => Some((right, op.swap()?, quoted(left)?)),
    }
}

impl Binder<'_, '_> {
    /// If `test` compares a `citext` with quoted text for equality, the equivalent test on plain
    /// text.
    pub(super) fn folded_test(&mut self, test: &Expr) -> Result<Option<Expr>> {
        let parts = match test {
            Expr::BinaryExpr(it) => sides(it)
                .filter(|it| matches!(it.1, Operator::Eq | Operator::NotEq))
                .map(|(value, op, text)| (value, op == Operator::NotEq, vec![text])),
            Expr::InList(it) => {
                let texts: Option<_> = it.list.iter().map(quoted).collect();
                texts.map(|texts| (it.expr.as_ref(), it.negated, texts))
            }
            _ => None,
        };
        let Some((value, is_negated, texts)) = parts else { return Ok(None) };
        if !self.is_citext(value)? {
            return Ok(None);
        }
        let texts = texts.into_iter().map(|it| folded(it).collect::<String>()).collect_vec();
        let capitals = capitals_of(&texts.concat());
        let small: String = folded(&capitals).collect();
        let value =
            self.call("translate", vec![untyped(value.clone())?, lit(capitals), lit(small)])?;
        self.coerced(value.in_list(texts.into_iter().map(lit).collect(), is_negated)).map(Some)
    }

    /// If `test` is a range comparison on an enum column, a test on plain text that `test` implies.
    pub(super) fn label_test(&self, test: &Expr) -> Result<Option<Expr>> {
        let (value, limits) = match test {
            Expr::BinaryExpr(it) if let Some((value, op, text)) = sides(it) => {
                (value, vec![(op, text)])
            }
            Expr::Between(Between { expr, negated: false, low, high })
                if let Some((low, high)) = quoted(low).zip(quoted(high)) =>
            {
                (expr.as_ref(), vec![(Operator::GtEq, low), (Operator::LtEq, high)])
            }
            _ => return Ok(None),
        };
        let of = self.type_of(value)?;
        let labels =
            TextType::of(&of).and_then(TextType::labels).into_iter().flatten().collect_vec();
        let mut failing = Vec::new();
        for (op, text) in limits {
            let passes = match op {
                Operator::Lt => Ordering::is_lt,
                Operator::LtEq => Ordering::is_le,
                Operator::Gt => Ordering::is_gt,
                Operator::GtEq => Ordering::is_ge,
                _ => return Ok(None),
            };
            let Some(limit) = labels.iter().position(|it| *it == text) else { return Ok(None) };
            let ranked = labels.iter().enumerate();
            failing.extend(ranked.filter(|it| !passes(it.0.cmp(&limit))).map(|it| lit(*it.1)));
        }
        let is_useful = value.try_as_col().is_some() && (1..=MAX_LABELS).contains(&failing.len());
        is_useful.then(|| Ok(untyped(value.clone())?.in_list(failing, true))).transpose()
    }
}
