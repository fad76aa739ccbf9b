//! The orders in which a pushed plan can give its rows without a sort, and what those cost.
//!
//! A table has the order of each of its indexes. Filters keep an order, and so does a join that
//! looks each row's matches up. An engine that reads in such an order can stop after the first rows.

use datafusion::logical_expr::{Expr, Operator as BinaryOperator};
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_ir::{GroupLimit, JoinKind, Operator, Scan, SortKey, column};

use super::Cost;
use super::engine::{EngineModel, attribute_at, indexable};
use crate::plan::{EquiKey, Plan, Side};

/// Starting a subquery again for one group, as a multiple of the time to find a key. A guess.
const GROUP_IN_LOOKUPS: f64 = 5.0;

/// A pushed plan that only filters one table, and computes over it.
struct OneTable<'p> {
    scan: &'p Scan,
    whole: &'p Plan,
    predicates: Vec<Expr>,
}

/// The part of an index that holds a plan's rows in order.
struct IndexRange {
    rows: f64,
    /// The time to read and test one of them.
    row_seconds: f64,
    row_pages: f64,
}

impl<'p> OneTable<'p> {
    fn of(mut plan: &'p Plan) -> Option<Self> {
        let mut predicates = Vec::new();
        loop {
            match plan.operator()?.as_ref() {
                Operator::Scan(scan) => return Some(Self { scan, whole: plan, predicates }),
                Operator::Filter(own) => predicates.extend(own.iter().cloned()),
                Operator::Compute(_) | Operator::KeyFilter(_) => {}
                _ => return None,
            }
            plan = &plan.inputs[0];
        }
    }

    fn is_fixed(&self, name: &str) -> bool {
        let fixes = |predicate: &Expr| {
            matches!(predicate, Expr::BinaryExpr(it) if it.op == BinaryOperator::Eq)
                && indexable(predicate) == Some(name)
        };
        self.predicates.iter().any(fixes)
    }

    /// Whether an index on the column has the key's order, forwards or backwards.
    fn sorts_as(&self, key: &SortKey) -> bool {
        let stored = self.scan.columns.iter().find(|it| it.0 == key.attribute);
        stored.map(|it| &self.scan.copy.columns[it.1]).is_some_and(|it| {
            matches!(it.semantics, Semantics::Exact | Semantics::Uuid)
                && key.ascending != key.nulls_first
        })
    }
}

impl EngineModel<'_> {
    /// The first `end` rows of a plan, if an index gives its first sort key. The engine sorts each
    /// run of ties by the other keys.
    pub(super) fn first_rows(self, plan: &Plan, order: &[SortKey], end: f64) -> Option<Cost> {
        let all = self.in_order(plan, order.first()?)?;
        let fraction = ((end + self.ties(plan, order)) / plan.rows).min(1.0);
        let seconds = self.costs.lookup + all.last * fraction;
        Some(Cost::default().streaming(seconds).reading(all.pages * fraction))
    }

    /// One short read of an index for each group, if there is an index for that.
    pub(crate) fn first_of_groups(self, plan: &Plan, limit: &GroupLimit) -> Option<Cost> {
        let table = OneTable::of(plan)?;
        let range = self.index_range(&table, Some(limit.group.name()), limit.order.first()?)?;
        let stored = self.estimator.stored_distinct(limit.group.name())?;
        let groups = self.estimator.distinct(plan, &column(&limit.group));
        // One more row shows that the last has no tie.
        let wanted = (limit.fetch + 1) as f64;
        let read = range.rows / stored * (wanted * groups / plan.rows).min(1.0);
        // Without keys, each group must first be found.
        let searches = if plan.takes_keys() { 1.0 } else { 2.0 };
        let partitions = table.scan.copy.partitioning.as_ref().map_or(0, |it| it.partitions);
        let lookups = GROUP_IN_LOOKUPS + f64::from(partitions);
        let each = searches * lookups * self.costs.lookup + read * range.row_seconds;
        let cost = Cost::default().streaming(groups * each);
        Some(Cost {
            penalty: plan.cost.penalty,
            ..cost.reading(groups * (searches + read * range.row_pages))
        })
    }

    fn ties(self, plan: &Plan, order: &[SortKey]) -> f64 {
        match order {
            [first, _, ..] => plan.rows / self.estimator.distinct(plan, &column(&first.attribute)),
            _ => 0.0,
        }
    }

    /// All the plan's rows, in the key's order.
    fn in_order(self, plan: &Plan, key: &SortKey) -> Option<Cost> {
        if let Some(table) = OneTable::of(plan) {
            let range = self.index_range(&table, None, key)?;
            let cost = Cost::default().streaming(range.rows * range.row_seconds);
            return Some(cost.reading(range.rows * range.row_pages));
        }
        match plan.operator()?.as_ref() {
            Operator::Filter(_) | Operator::Compute(_) => self.in_order(&plan.inputs[0], key),
            Operator::Join(_) => self.by_lookups(plan, key.attribute.name(), |outer| {
                Some((self.in_order(outer, key)?, outer.rows))
            }),
            _ => None,
        }
    }

    /// A join that reads its side with the attribute `name` first, and looks up the matches of each
    /// row. `read` gives the cost of that side and the rows that come of it.
    fn by_lookups(
        self,
        plan: &Plan,
        name: &str,
        read: impl FnOnce(&Plan) -> Option<(Cost, f64)>,
    ) -> Option<Cost> {
        let (Operator::Join(join), [left, right]) = (plan.operator()?.as_ref(), &plan.inputs[..])
        else {
            return None;
        };
        let side = match join.kind {
            JoinKind::Full | JoinKind::NotIn => return None,
            _ if left.has(name) => Side::Left,
            JoinKind::Inner => Side::Right,
            _ => return None,
        };
        let (outer, inner) = side.of((left, right), (right, left));
        let (cost, rows) = read(outer)?;
        let keys = EquiKey::all(&join.conditions, [&left.columns, &right.columns]);
        let found =
            self.found(inner, &keys.iter().map(|it| it.on(side.other())).collect_vec(), rows)?;
        Some(cost.streaming(found.last).reading(found.pages))
    }

    /// Finds `count` values of the keys in a table, or in a join of tables.
    fn found(self, plan: &Plan, keys: &[&Expr], count: f64) -> Option<Cost> {
        match plan.operator()?.as_ref() {
            Operator::Join(_) => {
                self.by_lookups(plan, keys.first()?.try_as_col()?.name(), |outer| {
                    let each = outer.rows / self.estimator.domain(outer, keys[0]);
                    Some((self.found(outer, keys, count)?, count * each))
                })
            }
            _ => self.lookups(plan, keys.iter().copied(), count),
        }
    }

    /// The best index whose columns before the key all have one value: by a filter, or as `group`.
    fn index_range(
        self,
        table: &OneTable<'_>,
        group: Option<&str>,
        key: &SortKey,
    ) -> Option<IndexRange> {
        let (name, test) = (key.attribute.name().as_str(), self.evaluation(&table.predicates));
        table.sorts_as(key).then_some(())?;
        let read = |columns: &[usize]| {
            let names = columns.iter().map_while(|it| attribute_at(table.scan, *it)).collect_vec();
            let names = &names[..=names.iter().position(|it| *it == name)?];
            let is_fixed = |it: &&str| *it == name || Some(*it) == group || table.is_fixed(it);
            (names.iter().all(is_fixed) && group.is_none_or(|it| names.contains(&it)))
                .then_some(())?;
            let is_bound = |it: &&Expr| indexable(it).is_some_and(|it| names.contains(&it));
            let bounds = table.predicates.iter().filter(is_bound).cloned().collect_vec();
            let rows = table.whole.rows * self.estimator.selectivity(&bounds, &[table.whole]);
            Some((rows.max(1.0), self.through_index(names[0], 1.0, rows.max(1.0), test)))
        };
        let ranges = table.scan.copy.indexes.iter().filter_map(|it| read(&it.columns));
        let (rows, cost) = ranges.min_by(|a, b| a.1.last.total_cmp(&b.1.last))?;
        Some(IndexRange { rows, row_seconds: cost.last / rows, row_pages: cost.pages / rows })
    }
}
