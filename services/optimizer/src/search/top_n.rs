//! Takes the first rows of one input of a limit's joins, so that only those are joined.
//!
//! ```text
//! Limit 50 by placed_at         PageCheck: 50 rows
//!   Join user_id = id     =>      Limit 50 by placed_at
//!     orders                        Join user_id = id
//!     users                           Page: the first 116 rows
//!                                       Limit 116 by placed_at
//!                                         orders
//!                                     users
//! ```
//!
//! No row outside the page comes before one inside it. So if the page gives the limit all its rows,
//! they are the right ones. If not, the query starts again with a longer page, and in the end with
//! none. A join that keeps each row of that input, as a left join does, needs no such check.
//!
//! The input may have only the first of the sort keys, or be below an aggregate or a window by those
//! keys. The page must then have all the peers of each of its rows, so it drops the last ones.

use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, SortExpr};
use itertools::Itertools;
use tributary_ir::{
    Fragment, JoinKind, Limit, Operator, Page, SortKey, can_fail, column, size, substituted,
};

use super::regroup::rewritten_below;
use super::{BestPlans, Search, has_join};
use crate::JoinMethod;
use crate::constraints::has_one_spelling;
use crate::limits::*;
use crate::normalize::partitions_by;
use crate::plan::{Action, Plan};
use crate::prune::prune;

/// Aggregates and windows that a page may be below.
const MAX_PASSED_GROUPINGS: usize = 3;
/// With more seconds of our own work, a plan may be worth workers, and one with a page takes none.
const MAX_PAGED_LOCAL_SECONDS: f64 = 0.5;
/// A limit without an order and of no more rows than this is a subquery's, and stops early anyway.
const MAX_PROBING_ROWS: usize = 2;

/// The way from a limit's input down to the input that is read in part.
struct Descent<'a> {
    /// From the top: each operator on the way, and which of its inputs leads on.
    passed: Vec<(&'a Fragment, usize)>,
    target: &'a Fragment,
    /// The limit's first sort keys, in terms of the target.
    order: Vec<SortExpr>,
    needs_peers: bool,
    /// Whether each of the target's rows gives the limit at least one.
    keeps_rows: bool,
}

impl Search<'_> {
    /// Tries a limit as it is written, and with each input that can be read in part.
    pub(super) fn limit(&self, tree: &Fragment, limit: &Limit) -> Result<BestPlans> {
        let fewest = if limit.order.is_empty() { MAX_PROBING_ROWS + 1 } else { 1 };
        let Some(end) = limit.end().filter(|it| (fewest..=MAX_PAGE_ROWS).contains(it)) else {
            return self.best_plans_as_written(tree);
        };
        let tree = self.with_inputs_memoized(tree, MAX_PASSED_GROUPINGS)?;
        let whole = self.best_plans(&tree.inputs[0])?;
        let rows = self.estimate(|it| it.rows(&tree.operator, &[&whole.local]));
        let mut best = self.place(&tree.operator, &[&whole], &tree.columns[..].into(), rows);
        if self.budget.is_spent() || whole.local.rows <= end as f64 {
            return Ok(best);
        }

        let input = self.with_filters_divided(&tree.inputs[0]);
        let first_key = limit.order.first().map(|it| it.attribute.name().as_str());
        let is_aggregated = |name: &str| {
            let nodes =
                std::iter::successors(Some(&input), |it| it.inputs.iter().exactly_one().ok());
            let mut aggregates = nodes.filter(|it| matches!(*it.operator, Operator::Aggregate(_)));
            aggregates
                .next()
                .is_some_and(|it| !it.operator.keys().iter().any(|it| it.name() == name))
        };
        let other = match first_key.is_some_and(is_aggregated) {
            true => rewritten_below(&input, &|it| self.with_aggregate_first(it))?,
            false => self.with_one_engine_first(&input, first_key)?,
        };
        for input in [&input].into_iter().chain(&other) {
            let descent = self.descent(input, &limit.order);
            if let Some(plans) = self.paged(&tree, limit, descent, whole.local.rows)? {
                best = best.or(plans);
            }
        }
        Ok(best)
    }

    fn descent<'t>(&self, tree: &'t Fragment, order: &[SortKey]) -> Descent<'t> {
        let order = order.iter().map(SortKey::expr).collect();
        let mut descent = Descent {
            passed: Vec::new(),
            target: tree,
            order,
            needs_peers: false,
            keeps_rows: true,
        };
        let mut others = 0;
        while others < MAX_PASSED_OPERATORS && self.descend(&mut descent).is_some() {
            others += usize::from(descent.passed.last().is_some_and(|it| it.0.inputs.len() == 1));
        }
        descent
    }

    /// Goes below one more operator, if a filter on the first sort key could.
    fn descend(&self, descent: &mut Descent<'_>) -> Option<()> {
        let tree = descent.target;
        let is_one_table = tree.nodes().iter().all(|it| {
            it.inputs.is_empty()
                || matches!(*it.operator, Operator::Filter(_) | Operator::Compute(_))
        });
        if is_one_table && !self.leaves_its_engine(tree)
            || tree.operator.exprs().into_iter().any(Expr::is_volatile)
        {
            return None;
        }
        let reads_only = |key: &Expr, test: &dyn Fn(&str) -> bool| {
            key.any_column_refs() && key.column_refs().iter().all(|it| test(&it.name))
        };
        let has_first_key = |input: &Fragment| {
            descent.order.first().is_none_or(|key| reads_only(&key.expr, &|it| input.has(it)))
        };
        let (side, keeps_rows, is_grouping) = match tree.operator.as_ref() {
            Operator::Compute(_) => (0, true, false),
            Operator::Filter(_) if self.has_hidden_rows.get() && !has_join(tree) => return None,
            Operator::Filter(_) => (0, false, false),
            Operator::Aggregate(_) | Operator::Window(_) => (0, false, true),
            Operator::Join(join) => match join.kind {
                JoinKind::Full => return None,
                JoinKind::Inner => {
                    let sides = (0..2).filter(|at| has_first_key(&tree.inputs[*at]));
                    (
                        sides.max_by_key(|at| self.largest_table_rows(&tree.inputs[*at]))?,
                        false,
                        false,
                    )
                }
                JoinKind::Left | JoinKind::Mark(_) => (0, true, false),
                JoinKind::Semi | JoinKind::Anti | JoinKind::NotIn => (0, false, false),
            },
            _ => return None,
        };

        let attributes = self.attributes.borrow();
        let passes = |name: &str| {
            tree.inputs[side].has(name)
                && (!is_grouping || groups_by(&tree.operator, name))
                && (!is_grouping
                    || attributes.get(name).is_some_and(|it| has_one_spelling(it.data_type())))
        };
        let restated = |key: &SortExpr| {
            let value = |name: &str| match tree.operator.as_ref() {
                Operator::Compute(all) => {
                    Some(all.iter().find(|it| it.0.name() == name)?.1.clone())
                }
                _ => None,
            };
            let expr = substituted(key.expr.clone(), value).ok()?;
            // It will be computed for rows that would never have reached it.
            let is_safe = size(&expr) <= MAX_KEY_SIZE && !can_fail(&expr, &*attributes);
            (is_safe && reads_only(&expr, &passes)).then(|| key.with_expr(expr))
        };
        let order = descent.order.iter().map_while(restated).collect_vec();
        let needs_peers = descent.needs_peers || is_grouping || order.len() < descent.order.len();
        let is_comparable =
            |key: &SortExpr| attributes.type_of(&key.expr).is_ok_and(|it| has_one_spelling(&it));
        if needs_peers && (order.is_empty() || !order.iter().all(is_comparable)) {
            return None;
        }
        descent.passed.push((tree, side));
        (descent.target, descent.order) = (&tree.inputs[side], order);
        (descent.needs_peers, descent.keeps_rows) = (needs_peers, descent.keeps_rows && keeps_rows);
        Some(())
    }

    /// The limit `tree` over the first rows of the descent's target. Its whole input has `whole` rows.
    fn paged(
        &self,
        tree: &Fragment,
        limit: &Limit,
        descent: Descent<'_>,
        whole: f64,
    ) -> Result<Option<BestPlans>> {
        let (Some(end), Some(fetch)) = (limit.end(), limit.fetch) else { return Ok(None) };
        let is_exact = descent.keeps_rows && !descent.needs_peers;
        if descent.passed.is_empty() || !is_exact && !self.may_guess(tree) {
            return Ok(None);
        }
        let (mut values, mut order) = (Vec::new(), Vec::new());
        for key in &descent.order {
            let attributes = &mut self.attributes.borrow_mut();
            let attribute =
                attributes.hold("key", key.expr.clone(), descent.target, &mut values)?;
            order.push(SortKey { attribute, ascending: key.asc, nulls_first: key.nulls_first });
        }
        let order = order.into_iter().unique_by(|it| it.attribute.clone()).collect_vec();
        let target = self.memoized(&descent.target.clone().compute(values))?;
        let plans = self.best_plans(&target)?;
        let first =
            |rows| Operator::Limit(Limit { order: order.clone(), skip: 0, fetch: Some(rows) });
        let limited = |page: Fragment| {
            let input = descent.passed.iter().rev().fold(page, |below, (node, side)| {
                let mut inputs = node
                    .inputs
                    .iter()
                    .enumerate()
                    .filter(|it| it.0 != *side)
                    .map(|it| it.1.clone())
                    .collect_vec();
                inputs.insert(*side, below);
                Fragment::new(Operator::clone(&node.operator), inputs)
            });
            self.best_plans_as_written(&prune(
                &input.then(Operator::Limit(limit.clone())),
                &tree.columns,
            ))
        };
        if is_exact {
            let is_shorter = (end * 2) as f64 <= plans.local.rows;
            return is_shorter.then(|| limited(target.then(first(end)))).transpose();
        }

        let kept = (whole / plans.local.rows).min(1.0);
        let keys = order.iter().map(|it| column(&it.attribute)).collect_vec();
        let peers = match descent.needs_peers {
            true => {
                plans.local.rows / self.estimate(|it| it.combinations(&plans.local, keys.iter()))
            }
            false => 0.0,
        };
        let shortest =
            self.place(&Arc::new(first(end)), &[&plans], &plans.local.columns, end as f64);
        let failures = self.options.short_pages as i32;
        let rows = (2.0 * (end as f64 / kept + peers) + SPARE_PAGE_ROWS)
            .max(shortest.local.cost.last * PAGE_ROWS_PER_SECOND)
            * PAGE_GROWTH.powi(failures);
        if plans.pushed.is_empty() || rows > (plans.local.rows / 2.0).min(MAX_PAGE_ROWS as f64) {
            return Ok(None);
        }
        let (id, rows) = (self.attributes.borrow_mut().fresh_id(), rows as usize);
        let peers = if descent.needs_peers { order.clone() } else { Vec::new() };
        let plans =
            limited(target.then(first(rows)).then(Operator::Page(Page { id, rows, peers })))?;
        let risk =
            SHORT_PAGE_RISKS[usize::from(kept < 0.9)] * SHORT_PAGE_RISK_GROWTH.powi(failures);
        let check = Arc::new(Operator::PageCheck { id, rows: fetch });
        let Plan { columns, rows, cost, .. } = plans.local.as_ref();
        let action = Action::Local { operator: check, reason: None };
        let local = Plan::new(
            action,
            vec![Rc::clone(&plans.local)],
            columns,
            *rows,
            cost.with_margin(risk),
        );
        let plans = BestPlans { pushed: Vec::new(), local, row_set: None };
        Ok((cost.local_work < MAX_PAGED_LOCAL_SECONDS).then_some(plans))
    }

    /// A query can start again only before its first row. And a `HAVING` usually keeps so few rows
    /// that no page would do, although the estimate cannot show it.
    fn may_guess(&self, tree: &Fragment) -> bool {
        let is_having = |it: &&Fragment| {
            matches!(*it.operator, Operator::Filter(_))
                && it.inputs.iter().any(|it| matches!(*it.operator, Operator::Aggregate(_)))
        };
        !self.is_in_branch.get()
            && self.options.short_pages < MAX_SHORT_PAGES
            && self.options.join_method == JoinMethod::Auto
            && !self.revealed(tree).nodes().iter().any(is_having)
    }
}

/// Whether an aggregate or a window keeps the rows with different values of an attribute apart.
fn groups_by(operator: &Operator, name: &str) -> bool {
    match operator {
        Operator::Window(calls) => partitions_by(calls, name),
        other => other.keys().iter().any(|it| it.name() == name),
    }
}
