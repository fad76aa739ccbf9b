//! Estimates the fraction of rows that predicates keep.

use std::collections::BTreeMap;

use datafusion::logical_expr::utils::{split_binary, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use itertools::Itertools;
use tributary_catalog::{ColumnStatistics, Datum};
use tributary_ir::{WORD_HINT, implied_range};

use super::constants::*;
use super::{Estimator, histogram};
use crate::plan::{Plan, bare_attribute};
use tributary_ir::param;

impl Estimator<'_> {
    /// The fraction of rows for which all the predicates hold. `inputs` hold their attributes.
    pub(crate) fn selectivity(self, predicates: &[Expr], inputs: &[&Plan]) -> f64 {
        self.all(predicates.iter(), inputs)
    }

    /// Two bounds on one attribute are not independent: they are the ends of one range.
    fn all<'e>(self, predicates: impl Iterator<Item = &'e Expr>, inputs: &[&Plan]) -> f64 {
        let predicates = predicates.flat_map(split_conjunction);
        let predicates =
            predicates.map(|it| (it, implied_range(it, self.attributes))).collect_vec();
        let predicates = predicates.iter().flat_map(|(predicate, range)| {
            if range.is_empty() { std::slice::from_ref(*predicate) } else { range }
        });
        let mut ranges: BTreeMap<&str, (f64, f64)> = BTreeMap::new();
        let mut assumed = BTreeMap::new();
        let mut selectivity = 1.0;
        for predicate in predicates {
            if let Some((name, kept)) = self.assumption(predicate) {
                assumed.insert(name, kept);
                continue;
            }
            match self.range(predicate) {
                Some((name, from, to)) => {
                    let range = ranges.entry(name).or_insert((from, to));
                    *range = (range.0.max(from), range.1.min(to));
                }
                None => selectivity *= self.one(predicate, inputs).clamp(0.0, 1.0),
            }
        }
        selectivity *= assumed.values().product::<f64>();
        selectivity
            * ranges
                .values()
                .map(|(from, to)| (to - from).max(MIN_RANGE_SELECTIVITY))
                .product::<f64>()
    }

    /// For a comparison of one attribute with parameters: the fraction that all of those keep.
    fn assumption(self, predicate: &Expr) -> Option<(&str, f64)> {
        let assumed = Some(&self.attributes.assumed).filter(|all| !all.is_empty())?;
        let position = param::first_in(predicate)?;
        let name = &predicate.column_refs().into_iter().exactly_one().ok()?.name;
        let sharing = assumed.iter().filter(|it| it.parameters.contains(&position));
        Some((name, sharing.max_by_key(|it| &it.attribute == name)?.selectivity))
    }

    /// For `attribute < constant` and the like: between which fractions of the sorted rows it holds.
    fn range(self, predicate: &Expr) -> Option<(&str, f64, f64)> {
        let (subject, op, value) = against_constant(predicate)?;
        let (name, statistics) = (bare_attribute(subject)?, self.statistics(subject)?);
        let inclusive = matches!(op, Operator::LtEq | Operator::Gt);
        let below = || histogram::fraction_below(statistics, &datum(subject, value)?, inclusive);
        match op {
            Operator::Lt | Operator::LtEq => Some((name, 0.0, below()?)),
            Operator::Gt | Operator::GtEq => Some((name, below()?, 1.0 - statistics.null_share)),
            _ => None,
        }
    }

    fn one(self, predicate: &Expr, inputs: &[&Plan]) -> f64 {
        if let Some(selectivity) = self.selectivity_of_call(predicate) {
            return selectivity;
        }
        let negated =
            |selectivity: f64, negate: bool| if negate { 1.0 - selectivity } else { selectivity };
        let nulls = |expr| {
            self.statistics(expr)
                .map_or(UNKNOWN_NULLS, |it| it.null_share.max(MIN_NEGATION_SELECTIVITY))
        };
        match predicate {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
                Operator::Or => {
                    let branches = split_binary(predicate, Operator::Or).into_iter();
                    1.0 - branches
                        .map(|it| 1.0 - self.all([it].into_iter(), inputs))
                        .product::<f64>()
                }
                Operator::Eq | Operator::IsNotDistinctFrom => self.equal(left, right, inputs),
                Operator::NotEq | Operator::IsDistinctFrom => {
                    (1.0 - self.equal(left, right, inputs)).max(MIN_NEGATION_SELECTIVITY)
                }
                _ if against_constant(predicate).is_some() => UNKNOWN_THRESHOLD,
                _ => UNKNOWN_ORDER,
            },
            Expr::InList(list) => {
                let looked_up = list.list.iter().take(MAX_LIST_LOOKUPS);
                let selectivity: f64 =
                    looked_up.map(|item| self.equal(&list.expr, item, inputs)).sum();
                let scale = (list.list.len() as f64 / MAX_LIST_LOOKUPS as f64).max(1.0);
                negated((selectivity * scale).min(MAX_LIST_SELECTIVITY), list.negated)
            }
            Expr::Like(like) => {
                let pattern = like.pattern.as_literal().and_then(|it| it.try_as_str().flatten());
                let known = self.statistics(&like.expr).zip(pattern);
                let selectivity = known.and_then(|(statistics, pattern)| {
                    histogram::like_selectivity(statistics, pattern)
                });
                negated(selectivity.unwrap_or(UNKNOWN_PATTERN), like.negated)
            }
            Expr::Not(operand) => (1.0 - self.all([operand.as_ref()].into_iter(), inputs))
                .max(MIN_NEGATION_SELECTIVITY),
            Expr::IsNull(operand) => nulls(operand),
            Expr::IsNotNull(operand) => 1.0 - nulls(operand),
            Expr::ScalarFunction(call) if call.name() == WORD_HINT => UNKNOWN_PATTERN,
            Expr::ScalarFunction(call) if call.name() == "jsonb_contains" => UNKNOWN_CONTAINMENT,
            Expr::Column(_) => UNKNOWN_CONDITION,
            _ => UNKNOWN_PREDICATE,
        }
    }

    fn equal(self, left: &Expr, right: &Expr, inputs: &[&Plan]) -> f64 {
        let domain =
            |expr: &Expr| Some(self.domain(inputs.iter().find(|it| it.covers(expr))?, expr));
        let listed = |subject: &Expr, value: &Expr| {
            let distinct = self.stored_distinct(bare_attribute(subject)?)?;
            let selectivity = histogram::equality_selectivity(
                self.statistics(subject)?,
                distinct,
                &datum(subject, value)?,
            );
            // A filter below may have been derived from this very predicate.
            Some((selectivity * distinct / domain(subject)?).min(1.0))
        };
        listed(left, right).or_else(|| listed(right, left)).unwrap_or_else(|| {
            [left, right]
                .into_iter()
                .filter_map(domain)
                .reduce(f64::max)
                .map_or(UNKNOWN_THRESHOLD, f64::recip)
        })
    }

    fn statistics<'s>(self, expr: &Expr) -> Option<&'s ColumnStatistics>
    where
        Self: 's,
    {
        Some(self.attributes.origin(bare_attribute(expr)?)?.statistics())
    }
}

/// A comparison with the constant on the right.
fn against_constant(predicate: &Expr) -> Option<(&Expr, Operator, &Expr)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = predicate else { return None };
    match (param::is_constant(left), param::is_constant(right)) {
        (false, true) => Some((left, *op, right)),
        (true, false) => Some((right, op.swap()?, left)),
        _ => None,
    }
}

/// A constant in the units of the subject's statistics, which a cast of a time would change.
fn datum(subject: &Expr, constant: &Expr) -> Option<Datum> {
    let value = constant.as_literal()?;
    let same_units = matches!(subject, Expr::Column(_)) || !value.data_type().is_temporal();
    Datum::from_scalar(value).filter(|_| same_units)
}
