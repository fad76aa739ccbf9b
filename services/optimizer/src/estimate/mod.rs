//! Estimates how many rows and distinct values a plan gives, from the catalog's statistics.
//!
//! Attributes are assumed independent, and the values on the smaller side of an equality are
//! assumed to occur on the larger.

mod constants;
mod expressions;
mod histogram;
mod selectivity;

use std::rc::Rc;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Attribute, Join, JoinKind, Operator, Provided, ProvidedRows, column};

use crate::plan::{EquiKey, EstimateCache, Plan, bare_attribute};
use crate::ranking::TopRanks;
use constants::*;
use tributary_ir::{Attributes, Stored};

#[derive(Clone, Copy)]
pub(crate) struct Estimator<'a> {
    pub(crate) attributes: &'a Attributes,
}

impl Estimator<'_> {
    pub(crate) fn rows(self, operator: &Operator, inputs: &[&Plan]) -> f64 {
        let input = inputs.first().map_or(UNKNOWN_ROWS, |input| input.rows);
        let rows = match operator {
            Operator::Scan(scan) => scan.table.authority.table.rows,
            Operator::Filter(predicates) => self
                .top_ranks(predicates, inputs)
                .unwrap_or_else(|| input * self.selectivity(predicates, inputs)),
            Operator::Join(join) => input * self.join_factor(join, inputs, inputs[1]),
            Operator::Aggregate(aggregate) => {
                let groups: Vec<Expr> = aggregate.groups.iter().map(column).collect();
                self.combinations(inputs[0], groups.iter())
            }
            Operator::Limit(limit) => {
                (input - limit.skip as f64).min(limit.fetch.map_or(f64::MAX, |fetch| fetch as f64))
            }
            Operator::Union(_) => inputs.iter().map(|input| input.rows).sum(),
            Operator::Values(values) => values.rows.len() as f64,
            Operator::Provided(Provided { rows: ProvidedRows::Built(it), .. }) => {
                it.num_rows() as f64
            }
            Operator::Unnest(unnest) => {
                input * unnest.lists.iter().map(|it| list_length(&it.1)).fold(1.0, f64::max)
            }
            _ => input,
        };
        bounded(rows)
    }

    /// The rows of a filter that keeps the first ranks of each partition.
    fn top_ranks(self, predicates: &[Expr], inputs: &[&Plan]) -> Option<f64> {
        let input = *inputs.first()?;
        let window = input.operator().or_else(|| input.inputs.first()?.operator())?;
        let top = TopRanks::of(predicates, window)?;
        let ranked = input.inputs.first()?;
        let ranked = if input.operator().is_some() { ranked } else { ranked.inputs.first()? };
        let kept = self.combinations(ranked, top.partition().iter()) * top.count as f64;
        let mut others = predicates.to_vec();
        others.remove(top.predicate);
        Some(kept.min(input.rows) * self.selectivity(&others, inputs))
    }

    /// The rows that a join gives for each row of its left side. `inputs` hold its attributes.
    pub(crate) fn join_factor(self, join: &Join, inputs: &[&Plan], right: &Plan) -> f64 {
        let matches = || right.rows * self.selectivity(&join.conditions, inputs);
        match join.kind {
            JoinKind::Inner => matches(),
            JoinKind::Left | JoinKind::Full => matches().max(1.0),
            JoinKind::Mark(_) => 1.0,
            JoinKind::Semi => self.semi_join_selectivity(join, inputs, right),
            JoinKind::Anti | JoinKind::NotIn => (1.0
                - self.semi_join_selectivity(join, inputs, right))
            .max(MIN_ANTI_JOIN_SELECTIVITY),
        }
    }

    fn semi_join_selectivity(self, join: &Join, inputs: &[&Plan], right: &Plan) -> f64 {
        let selectivity = |left: &&Plan| {
            let keys = EquiKey::all(&join.conditions, [&left.columns, &right.columns]);
            let selectivity = |key: &EquiKey<'_>| {
                let domain = self.domain(left, key.left).max(self.domain(right, key.right));
                self.distinct(right, key.right) / domain
            };
            keys.iter().map(selectivity).reduce(f64::min)
        };
        inputs.iter().filter_map(selectivity).reduce(f64::min).unwrap_or(UNKNOWN_CONDITION).min(1.0)
    }

    /// The distinct combinations of some expressions' values.
    pub(crate) fn combinations<'e>(
        self,
        plan: &Plan,
        exprs: impl Iterator<Item = &'e Expr>,
    ) -> f64 {
        exprs.map(|expr| self.distinct(plan, expr)).product::<f64>().min(plan.rows)
    }

    /// How many values an expression is drawn from. Only a filter on the expression itself, or on a
    /// column in the same order, narrows this domain. Other filters remove rows and leave the domain,
    /// so a join with the remaining rows matches less often.
    pub(crate) fn domain(self, plan: &Plan, expr: &Expr) -> f64 {
        let stored = bare_attribute(expr).filter(|name| self.attributes.origin(name).is_some());
        match stored.filter(|_| !self.is_day_of_time(expr)) {
            Some(name) => self.stored_domain(plan, name),
            None => self.distinct(plan, expr),
        }
    }

    /// Whether it is a cast of a timestamp to a date. That has neither its column's values nor its
    /// index.
    pub(crate) fn is_day_of_time(self, expr: &Expr) -> bool {
        let Expr::Cast(cast) = expr else { return false };
        *cast.field.data_type() == DataType::Date32
            && matches!(self.attributes.type_of(&cast.expr), Ok(DataType::Timestamp(..)))
    }

    fn stored_domain(self, plan: &Plan, name: &str) -> f64 {
        cached(&plan.domains, name, || match plan.inputs.iter().find(|it| it.has(name)) {
            Some(input) => self.stored_domain(input, name) * self.narrowing(plan, name),
            None => self.stored_distinct(name).unwrap_or(plan.rows),
        })
    }

    /// The fraction of an attribute's range that a filter lets through.
    fn narrowing(self, plan: &Plan, name: &str) -> f64 {
        let Some(Operator::Filter(predicates)) = plan.operator().map(AsRef::as_ref) else {
            return 1.0;
        };
        let narrows = |predicate: &&Expr| {
            let read = predicate.column_refs();
            read.iter().all(|it| it.name == name || self.rises_with_key(&it.name, name))
        };
        self.selectivity(
            &predicates.iter().filter(narrows).cloned().collect_vec(),
            &[&plan.inputs[0]],
        )
    }

    /// Whether a column is stored in the order of its table's `key`, so that a filter on it keeps a
    /// range of the keys. The other side of a join is assumed to have that range: a query that picks
    /// one year from a calendar table picks a year for which there is data.
    fn rises_with_key(self, name: &str, key: &str) -> bool {
        let in_order = |it: &&Stored| {
            it.statistics().correlation.is_some_and(|it| it.abs() > MIN_SORTED_CORRELATION)
        };
        let [column, key] = [name, key].map(|it| self.attributes.origin(it).filter(in_order));
        column
            .zip(key)
            .is_some_and(|(it, key)| key.is_unique() && Arc::ptr_eq(&it.table, &key.table))
    }

    pub(crate) fn distinct(self, plan: &Plan, expr: &Expr) -> f64 {
        if let Some(distinct) = self.distinct_of_call(plan, expr) {
            return distinct.min(plan.rows);
        }
        if let Some(name) = bare_attribute(expr) {
            return self.attribute_distinct(plan, name);
        }
        match expr {
            Expr::Cast(cast) => return self.distinct(plan, &cast.expr),
            Expr::BinaryExpr(it) if it.right.as_literal().is_some() => {
                let is_test = it.op.negate().is_some();
                return self.distinct(plan, &it.left).min(if is_test { 2.0 } else { f64::MAX });
            }
            Expr::Case(case) => {
                let results = case.when_then_expr.iter().map(|it| &it.1).chain(&case.else_expr);
                if results.clone().all(|it| it.as_literal().is_some()) {
                    return (results.count() as f64).min(plan.rows);
                }
            }
            _ => {}
        }
        let product: f64 =
            expr.column_refs().iter().map(|it| self.attribute_distinct(plan, &it.name)).product();
        // Functions and conditions mostly sort values into classes; arithmetic keeps them apart.
        let distinct = if matches!(expr, Expr::BinaryExpr(_)) { product } else { product.sqrt() };
        distinct.min(plan.rows)
    }

    fn attribute_distinct(self, plan: &Plan, name: &str) -> f64 {
        cached(&plan.distinct, name, || {
            self.distinct_before_cap(plan, name).unwrap_or(plan.rows).min(plan.rows)
        })
    }

    fn distinct_before_cap(self, plan: &Plan, name: &str) -> Option<f64> {
        let input = plan.inputs.iter().find(|input| input.has(name));
        let passed = input.map(|input| self.attribute_distinct(input, name));
        match plan.operator().map(AsRef::as_ref) {
            Some(Operator::Scan(_)) => self.stored_distinct(name),
            Some(Operator::Filter(_)) => Some(passed? * self.narrowing(plan, name)),
            Some(Operator::KeyFilter(keys)) if keys.iter().any(|key| reads_only(key, name)) => {
                Some(passed? * plan.rows / input?.rows)
            }
            Some(Operator::Compute(definitions)) => passed.or_else(|| {
                let (_, expr) =
                    definitions.iter().find(|(attribute, _)| attribute.name() == name)?;
                Some(self.distinct(&plan.inputs[0], expr))
            }),
            Some(Operator::Join(Join { kind: JoinKind::Inner | JoinKind::Semi, conditions })) => {
                let [left, right] = plan.inputs.as_slice() else { return passed };
                let keys = EquiKey::all(conditions, [&left.columns, &right.columns]);
                let equated = keys
                    .iter()
                    .filter(|key| [key.left, key.right].map(bare_attribute).contains(&Some(name)));
                let both = equated
                    .map(|key| self.distinct(left, key.left).min(self.distinct(right, key.right)));
                both.chain(passed).reduce(f64::min)
            }
            Some(Operator::Union(outputs)) => {
                let (_, branches) =
                    outputs.iter().find(|(attribute, _)| attribute.name() == name)?;
                let branch = |(input, it): (&Rc<Plan>, &Attribute)| {
                    self.attribute_distinct(input, it.name())
                };
                Some(plan.inputs.iter().zip(branches).map(branch).sum())
            }
            _ => passed,
        }
    }

    pub(crate) fn stored_distinct(self, name: &str) -> Option<f64> {
        let stored = self.attributes.origin(name)?;
        let rows = stored.table_rows();
        let guess = || {
            if rows < MIN_UNKNOWN_DISTINCT {
                rows
            } else {
                rows.powf(UNKNOWN_DISTINCT_EXPONENT).max(MIN_UNKNOWN_DISTINCT)
            }
        };
        let distinct = if stored.is_unique() {
            rows
        } else {
            stored.statistics().distinct.unwrap_or_else(guess)
        };
        Some(bounded(distinct.min(rows)))
    }

    /// The bytes of a row.
    pub(crate) fn width(self, columns: &[Attribute]) -> f64 {
        let width = |attribute: &Attribute| {
            let known =
                self.attributes.origin(attribute.name()).and_then(|it| it.statistics().width);
            known.unwrap_or(match attribute.data_type() {
                DataType::Boolean => 1.0,
                other => {
                    other.primitive_width().map_or(UNKNOWN_WIDTH, |bytes| bytes.min(10) as f64)
                }
            })
        };
        columns.iter().map(width).sum()
    }
}

fn reads_only(expr: &Expr, name: &str) -> bool {
    expr.column_refs().iter().all(|column| column.name == name)
}

fn cached(cache: &EstimateCache, name: &str, estimate: impl FnOnce() -> f64) -> f64 {
    if let Some(known) = cache.borrow().get(name) {
        return *known;
    }
    let count = bounded(estimate());
    cache.borrow_mut().insert(name.to_owned(), count);
    count
}

/// At least one, and small enough that no product of estimates overflows.
pub(crate) fn bounded(count: f64) -> f64 {
    if count.is_nan() { 1.0 } else { count.clamp(1.0, 1e30) }
}

fn list_length(list: &Expr) -> f64 {
    match list.as_literal() {
        Some(datafusion::common::ScalarValue::List(one)) => one.values().len() as f64,
        _ => UNKNOWN_LIST_LENGTH,
    }
}
