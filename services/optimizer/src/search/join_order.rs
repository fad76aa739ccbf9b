//! Orders the joins of a graph: every bushy order if there are few enough, else greedily.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, Operator as BinaryOperator};
use itertools::Itertools;
use tributary_ir::{Attribute, Join, JoinKind, Operator, column};

use super::join_graph::{JoinGraph, RelationSet, contains, representative};
use super::join_size::JoinSizes;
use super::{BestPlans, Search, with_those_read};
use crate::Pushdown;
use crate::limits::{MAX_EXHAUSTIVE_JOINS, MAX_EXHAUSTIVE_PAIRS, PAIRS_PER_STEP};
use crate::plan::{Columns, EquiKey};

impl Search<'_> {
    pub(super) fn order_joins(
        &self,
        mut graph: JoinGraph<'_>,
        output: &Columns,
    ) -> Result<BestPlans> {
        // Represent each class by a member that is in the output anyway, so no extra column is carried.
        for class in &mut graph.classes {
            class.sort_by_key(|(_, attribute)| !output.contains(attribute));
        }
        let mut relations = Vec::new();
        for relation in &graph.relations {
            relations.push(self.best_plans(relation.tree)?);
        }
        let mut enumerator =
            JoinEnumerator { search: self, graph: &graph, output, best: HashMap::new() };
        let mut filtered = Vec::new();
        for (at, (relation, input)) in graph.relations.iter().zip(relations).enumerate() {
            let columns = enumerator.columns(1 << at, input.local.columns.iter());
            let plans = match relation.filters.as_slice() {
                [] => input,
                filters => self.filter(filters.to_vec(), &input, &columns, None),
            };
            filtered.push(plans.local.clone());
            enumerator.best.insert(1 << at, plans);
        }
        let sizes = self.estimate(|estimator| JoinSizes::new(&graph, &filtered, estimator));
        match enumerator.all_joins() {
            Some(joins) => joins
                .into_iter()
                .try_for_each(|(left, right)| enumerator.join(left, right, &sizes))?,
            None => enumerator.join_greedily(&sizes)?,
        }
        let all = graph.everything();
        enumerator
            .best
            .remove(&all)
            .ok_or_else(|| internal_datafusion_err!("no join order was found"))
    }
}

struct JoinEnumerator<'a> {
    search: &'a Search<'a>,
    graph: &'a JoinGraph<'a>,
    output: &'a Columns,
    best: HashMap<RelationSet, BestPlans>,
}

impl JoinEnumerator<'_> {
    /// Every join of two connected sets, smaller results first. `None` if there are too many, if they
    /// do not reach all the relations, or if the budget is spent.
    fn all_joins(&self) -> Option<Vec<(RelationSet, RelationSet)>> {
        if self.search.budget.is_spent() {
            return None;
        }
        let count = self.graph.relations.len();
        let mut by_size = vec![Vec::new(), (0..count).map(|at| 1 << at).collect_vec()];
        let (mut joins, mut pairs) = (Vec::new(), 0);
        for size in 2..=count {
            let start = joins.len();
            for smaller in 1..=size / 2 {
                for (a, b) in by_size[smaller].iter().cartesian_product(&by_size[size - smaller]) {
                    pairs += 1;
                    self.search.budget.spend(u64::from(pairs % PAIRS_PER_STEP == 0));
                    if pairs > MAX_EXHAUSTIVE_PAIRS || joins.len() > MAX_EXHAUSTIVE_JOINS {
                        return None;
                    }
                    if smaller * 2 < size || a < b {
                        joins.extend(self.oriented(*a, *b).filter(|it| self.is_connected(*it)));
                    }
                }
            }
            by_size
                .push(joins[start..].iter().map(|(left, right)| left | right).unique().collect());
        }
        (!by_size[count].is_empty()).then_some(joins)
    }

    /// Repeatedly makes the join with the smallest result, and a cross product only when it must.
    fn join_greedily(&mut self, sizes: &JoinSizes) -> Result<()> {
        let mut sets = (0..self.graph.relations.len()).map(|at| 1 << at).collect_vec();
        let pushes_all = self.search.options.pushdown == Pushdown::Always;
        let (mut ranks, mut rows) = (HashMap::new(), HashMap::new());
        loop {
            let possible =
                sets.iter().tuple_combinations().filter_map(|(a, b)| self.oriented(*a, *b));
            // Estimating is the slow part, and most pairs are cross products, so rank them first.
            let preferred = possible.min_set_by_key(|&pair| {
                let rank = || (!self.is_connected(pair), pushes_all && !self.share_an_engine(pair));
                *ranks.entry(pair).or_insert_with(rank)
            });
            let sized = preferred.into_iter().map(|pair @ (left, right)| {
                (*rows.entry(pair).or_insert_with(|| sizes.rows(left | right) as u128), pair)
            });
            let Some((_, (left, right))) = sized.min() else { return Ok(()) };
            self.join(left, right, sizes)?;
            sets.retain(|set| *set != left && *set != right);
            sets.push(left | right);
        }
    }

    /// Two sets as the left and right side of a join, if they may be joined.
    fn oriented(&self, a: RelationSet, b: RelationSet) -> Option<(RelationSet, RelationSet)> {
        match (self.graph.lone_attachment(a), self.graph.lone_attachment(b)) {
            _ if a & b != 0 => None,
            (None, None) => Some((a, b)),
            (None, Some((_, needs))) => (needs & !a == 0).then_some((a, b)),
            (Some((_, needs)), None) => (needs & !b == 0).then_some((b, a)),
            (Some(_), Some(_)) => None,
        }
    }

    fn is_connected(&self, (left, right): (RelationSet, RelationSet)) -> bool {
        self.graph.lone_attachment(right).is_some()
            || self.graph.equalities_between(left, right).next().is_some()
            || self.graph.predicates_between(left, right).next().is_some()
    }

    fn share_an_engine(&self, (left, right): (RelationSet, RelationSet)) -> bool {
        let engines = |set| self.best[&set].pushed.iter().map(|plan| plan.engine());
        engines(left).any(|engine| engines(right).contains(&engine))
    }

    fn join(
        &mut self,
        left_set: RelationSet,
        right_set: RelationSet,
        sizes: &JoinSizes,
    ) -> Result<()> {
        self.search.budget.interrupt.check()?;
        let (graph, set) = (self.graph, left_set | right_set);
        let (left, right) = (&self.best[&left_set], &self.best[&right_set]);
        let predicates = graph.predicates_between(left_set, right_set).cloned().collect_vec();
        let (join, after) = match graph.lone_attachment(right_set) {
            Some((join, _)) => (join.clone(), predicates),
            None => {
                let equalities = graph.equalities_between(left_set, right_set);
                let equalities = equalities.map(|(a, b)| column(a).eq(column(b)));
                inner_join(
                    equalities.chain(predicates).collect(),
                    [&left.local.columns, &right.local.columns],
                )
            }
        };

        let from_right: &[Attribute] = match &join.kind {
            JoinKind::Mark(mark) => std::slice::from_ref(mark),
            kind if kind.outputs_right() => &right.local.columns,
            _ => &[],
        };
        let available = || left.local.columns.iter().chain(from_right);
        let columns = self.columns(set, available());
        let joined_columns = with_those_read(&columns, &after, available());
        let rows = sizes.rows(set);
        let joined_rows = rows / sizes.selectivity(&after);

        let operator = Arc::new(Operator::Join(join.clone()));
        let mut plans = self.search.place(&operator, &[left, right], &joined_columns, joined_rows);
        if !after.is_empty() {
            plans = self.search.filter(after, &plans, &columns, Some(rows));
        }
        if plans.local.rows != rows {
            sizes.correct(set, plans.local.rows);
        }
        let plans = match self.best.remove(&set) {
            Some(earlier) => earlier.or(plans),
            None => plans,
        };
        self.best.insert(set, plans);
        Ok(())
    }

    /// The available attributes that something outside `set` reads.
    fn columns<'c>(
        &self,
        set: RelationSet,
        available: impl Iterator<Item = &'c Attribute>,
    ) -> Columns {
        let graph = self.graph;
        let pending = graph
            .predicates
            .iter()
            .filter(|(_, needs)| !graph.has_applied(set, *needs))
            .map(|it| it.0);
        let unattached =
            graph.relations.iter().enumerate().filter(|(at, _)| !graph.has_applied(set, 1 << at));
        let conditions =
            unattached.filter_map(|(_, it)| it.attachment).flat_map(|(join, _)| &join.conditions);
        let open =
            graph.classes.iter().filter(|class| class.iter().any(|(at, _)| !contains(set, *at)));
        let carried = open.filter_map(|class| representative(class, set)).chain(self.output.iter());
        let read = pending.chain(conditions).flat_map(Expr::column_refs).map(|it| &it.name);
        let wanted: HashSet<&String> = read.chain(carried.map(|it| it.name())).collect();
        available.filter(|it| wanted.contains(it.name())).cloned().collect()
    }
}

/// A join on the equalities, and the predicates to apply after it. Keeping the two apart lets an
/// engine take the join even if it cannot take them.
fn inner_join(conditions: Vec<Expr>, sides: [&[Attribute]; 2]) -> (Join, Vec<Expr>) {
    let is_key = |it: &Expr| EquiKey::of(it, BinaryOperator::Eq, sides).is_some();
    // A predicate on one side has waited for a guard here, and must stay with it.
    let is_on_one_side = |it: &Expr| {
        let is_left = |name: &String| sides[0].iter().any(|it| it.name() == name);
        it.column_refs().into_iter().map(|column| is_left(&column.name)).all_equal()
    };
    let has_keys = conditions.iter().any(is_key);
    let (conditions, after) =
        conditions.into_iter().partition(|it| !has_keys || is_key(it) || is_on_one_side(it));
    (Join { kind: JoinKind::Inner, conditions }, after)
}
