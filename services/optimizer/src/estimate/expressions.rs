//! Estimates for a function of one stored column.
//!
//! An index on the expression may have statistics of its own. Otherwise the expression is computed
//! for the column's common values and histogram bounds, which are a sample of its rows.

use std::sync::{Arc, LazyLock, PoisonError};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, RecordBatch, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNode;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use itertools::Itertools;
use tributary_catalog::{ColumnStatistics, Datum};
use tributary_functions::lists;
use tributary_ir::{Outline, RoundedTime, Stored, WORD_HINT, fold_rows, size};

use super::constants::*;
use super::{Estimator, histogram};
use crate::plan::Plan;

impl<'a> Estimator<'a> {
    /// The selectivity of a predicate that calls a function, if its column's statistics tell.
    pub(super) fn selectivity_of_call(self, predicate: &Expr) -> Option<f64> {
        let stored = self.only_column(predicate)?;
        let equality = match predicate {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
                Some((&**left, std::slice::from_ref(&**right)))
            }
            Expr::InList(it) if !it.negated => Some((&*it.expr, it.list.as_slice())),
            _ => None,
        };
        if let Some((subject, values)) = equality
            && let Some(statistics) = self.indexed_statistics(subject)
            && let Some(distinct) = statistics.distinct
        {
            let one = |it: &Expr| match it.as_literal().and_then(Datum::from_scalar) {
                Some(value) => histogram::equality_selectivity(statistics, distinct, &value),
                None => distinct.recip(),
            };
            return Some(values.iter().map(one).sum());
        }
        let statistics = stored.statistics();
        if let Some(selectivity) = containment(predicate, statistics) {
            return Some(selectivity);
        }
        let outcomes = self.sampled(predicate, stored)?;
        let holds = outcomes.as_boolean_opt()?.iter().map(|it| it == Some(true));
        let hits: f64 = weights(statistics).zip(holds).filter(|it| it.1).map(|it| it.0).sum();
        let unseen = histogram::uncommon_fraction(statistics) * MIN_PATTERN_HITS
            / (statistics.histogram.len() as f64).max(MIN_PATTERN_SAMPLE);
        let even = equality.and_then(|(subject, values)| {
            Some(values.len() as f64 / self.stored_distinct_of_call(subject)?)
        });
        Some(hits.max(unseen.min(even.unwrap_or(1.0))).max(MIN_RANGE_SELECTIVITY))
    }

    /// The distinct values of a function of one column, if that column's statistics tell.
    pub(super) fn distinct_of_call(self, plan: &Plan, expr: &Expr) -> Option<f64> {
        let Some(time) = RoundedTime::of(expr, self.attributes) else {
            return self.stored_distinct_of_call(expr);
        };
        let name = &time.column.try_as_col()?.name;
        let (statistics, all) =
            (self.attributes.origin(name)?.statistics(), self.stored_distinct(name)?);
        let values = statistics.common.iter().map(|it| &it.0).chain(&statistics.histogram);
        let (Datum::Number(first), Datum::Number(last)) = values.minmax().into_option()? else {
            return None;
        };
        let kept = self.stored_domain(plan, name);
        Some(((last - first) / time.spacing() * kept / all + 1.0).min(kept))
    }

    /// Like [`Self::distinct_of_call`], in the whole table.
    pub(crate) fn stored_distinct_of_call(self, expr: &Expr) -> Option<f64> {
        let stored = self.only_column(expr)?;
        if let Some(distinct) = self.indexed_statistics(expr).and_then(|it| it.distinct) {
            return Some(distinct.max(1.0));
        }
        let (values, common) = (self.sampled(expr, stored)?, stored.statistics().common.len());
        let value = |at| Some((ScalarValue::try_from_array(&values, at).ok()?, at));
        let present = (0..values.len()).filter(|at| values.is_valid(*at)).filter_map(value);
        let rows = present.into_group_map();
        let seen = |times| {
            rows.values().filter(|it| it.len() == times && it.iter().all(|at| *at > common)).count()
        };
        let (once, twice) = (seen(1) as f64, seen(2) as f64);
        let of_column = self.stored_distinct(&expr.column_refs().iter().next()?.name)?;
        // Chao's estimator, unless the function keeps nearly all values apart.
        Some(match once > rows.len() as f64 * MIN_SHARE_KEPT_APART {
            true => of_column,
            false => (rows.len() as f64 + once * once / (2.0 * twice + 2.0)).clamp(1.0, of_column),
        })
    }

    /// The stored column that an expression reads, if it calls a function and reads no other.
    fn only_column(self, expr: &Expr) -> Option<&'a Stored> {
        let calls = |it: &Expr| match it {
            Expr::ScalarFunction(call) => Ok(call.name() != WORD_HINT),
            _ => Ok(false),
        };
        let name = &expr.column_refs().into_iter().exactly_one().ok()?.name;
        self.attributes.origin(name).filter(|_| expr.exists(calls).unwrap_or(false))
    }

    fn indexed_statistics(self, expr: &Expr) -> Option<&'a ColumnStatistics> {
        let outline = Outline::of(expr)?;
        let stored = self.attributes.origin(outline.attribute)?;
        let keys = outline.keys(&stored.table.authority.table, stored.position);
        keys.into_iter().find_map(|it| it.statistics.as_ref())
    }

    /// The expression's value for NULL, for each common value, and for each bound. `None` if it
    /// fails for one, or if those stand for too few of the rows.
    fn sampled(self, expr: &Expr, stored: &Stored) -> Option<ArrayRef> {
        static OPTIONS: LazyLock<Arc<ConfigOptions>> = LazyLock::new(Arc::default);
        let statistics = stored.statistics();
        let is_known = statistics.histogram.len() as f64 >= MIN_PATTERN_SAMPLE
            || histogram::uncommon_fraction(statistics) < 0.5;
        if !is_known || size(expr) > MAX_SAMPLED_SIZE || expr.is_volatile() {
            return None;
        }
        let mut known = self.attributes.sampled.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= MAX_SAMPLED_EXPRESSIONS || known.contains_key(expr) {
            return known.get(expr).cloned().flatten();
        }
        let attribute = self.attributes.get(&expr.column_refs().iter().next()?.name)?;
        let schema = Arc::new(Schema::new(vec![Arc::clone(attribute)]));
        let rows = sample(statistics, attribute.data_type());
        let rows = rows.and_then(|it| RecordBatch::try_new(schema, vec![it]).ok());
        let values = rows.and_then(|it| fold_rows(expr, &it, &OPTIONS));
        known.insert(expr.clone(), values.clone());
        values
    }
}

fn sample(statistics: &ColumnStatistics, of: &DataType) -> Option<ArrayRef> {
    let known = statistics.common.iter().map(|it| &it.0).chain(&statistics.histogram);
    let values = std::iter::once(None).chain(known.map(Some));
    if of.is_string() {
        let text = |it: Option<&Datum>| match it {
            Some(Datum::Text(text)) => Some(text.clone()),
            _ => None,
        };
        return cast(&values.map(text).collect::<StringArray>(), of).ok();
    }
    let number = |it: Option<&Datum>| if let Some(Datum::Number(n)) = it { Some(*n) } else { None };
    let numbers: Float64Array = values.map(number).collect();
    let units = match of {
        DataType::Date32 => &DataType::Int32,
        _ if of.is_temporal() => &DataType::Int64,
        _ if of.is_nested() => return None,
        _ => of,
    };
    cast(&cast(&numbers, units).ok()?, of).ok()
}

/// The fraction of rows that each value of a [`sample`] stands for.
fn weights(statistics: &ColumnStatistics) -> impl Iterator<Item = f64> {
    let each = histogram::uncommon_fraction(statistics) / statistics.histogram.len() as f64;
    let common = statistics.common.iter().map(|it| it.1);
    std::iter::once(statistics.null_share).chain(common).chain(std::iter::repeat(each))
}

/// For a test of an array's elements, whose common values are elements.
fn containment(predicate: &Expr, statistics: &ColumnStatistics) -> Option<f64> {
    let Expr::ScalarFunction(call) = predicate else { return None };
    let rarest = statistics.common.iter().map(|it| it.1).reduce(f64::min)?;
    let share = |element: &ScalarValue| {
        let element = Datum::from_scalar(element);
        let found = statistics.common.iter().find(|it| Some(&it.0) == element.as_ref());
        found.map_or((rarest / 2.0).min(UNKNOWN_CONTAINMENT), |it| it.1)
    };
    let shares = |list: &Expr| {
        let elements = Arc::clone(lists(&list.as_literal()?.to_array().ok()?).ok()?.values());
        let element = |at| ScalarValue::try_from_array(&elements, at).ok();
        Some((0..elements.len()).filter_map(element).map(|it| share(&it)).collect_vec())
    };
    let present = 1.0 - statistics.null_share;
    Some(
        present
            * match (call.name(), call.args.as_slice()) {
                ("array_has_all", [_, part]) => shares(part)?.into_iter().product(),
                ("array_has_any", [_, part]) => shares(part)?.into_iter().sum::<f64>().min(1.0),
                ("any_element", [element, Expr::Column(_), _]) => share(element.as_literal()?),
                _ => return None,
            },
    )
}
