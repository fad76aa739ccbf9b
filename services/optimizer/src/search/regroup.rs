//! Makes a subtree of some of a graph's relations, so that their join can be reduced as one input.

use std::collections::HashSet;

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, ident};
use itertools::Itertools;
use tributary_ir::{Aggregate, Attribute, Fragment, JoinKind, Operator, column};

use super::Search;
use super::join_graph::{JoinGraph, RelationSet, contains, representative};
use crate::constraints::unique_keys;
use crate::partial_aggregate::is_total;
use crate::prune::prune;

impl Search<'_> {
    /// Joins first what one engine can join to the relation that has the attribute `name`, or else
    /// to the largest. `None` if that is nothing, or everything.
    pub(crate) fn with_one_engine_first(
        &self,
        tree: &Fragment,
        name: Option<&str>,
    ) -> Result<Option<Fragment>> {
        rewritten_below(tree, &|tree| {
            let Some(graph) = self.graph(tree) else { return Ok(None) };
            let engines = (0..graph.relations.len()).map(|at| self.engine_of(&graph.relation(at)));
            let engines = engines.collect_vec();
            let holder =
                graph.relations.iter().position(|it| name.is_some_and(|name| it.tree.has(name)));
            let first = holder.unwrap_or_else(|| self.largest(&graph));
            if engines[first].is_none() || graph.relations[first].attachment.is_some() {
                return Ok(None);
            }
            let mut set: RelationSet = 1 << first;
            let can_join = |set: RelationSet, at: usize| {
                let is_connected = || match graph.relations[at].attachment {
                    Some((_, needs)) => needs & !set == 0,
                    None => graph.equalities_between(set, 1 << at).next().is_some(),
                };
                !contains(set, at) && engines[at] == engines[first] && is_connected()
            };
            while let Some(next) = (0..engines.len()).find(|at| can_join(set, *at)) {
                set |= 1 << next;
            }
            if !(2..engines.len()).contains(&(set.count_ones() as usize)) {
                return Ok(None);
            }
            let joined = graph.joined(set);
            let read = graph.read_outside(set, &joined, &tree.columns);
            let first = self.memoized(&prune(&joined, &read))?;
            Ok(Some(prune(&graph.joined_around(set, first), &tree.columns)))
        })
    }

    /// Aggregates before the joins that only look up one row for each group, such as the name of
    /// each customer. The groups must hold a unique key of each such table, or be equated with one.
    pub(super) fn with_aggregate_first(&self, tree: &Fragment) -> Result<Option<Fragment>> {
        let (Operator::Aggregate(aggregate), [input]) = (&*tree.operator, &tree.inputs[..]) else {
            return Ok(None);
        };
        // Without groups it must give a row even if the joins give none.
        let can_move = !aggregate.groups.is_empty() && self.has_total_arguments(aggregate);
        let Some(graph) = self.graph(input).filter(|_| can_move) else { return Ok(None) };
        let looked_up = self.looked_up(&graph, aggregate);
        if looked_up == 0 {
            return Ok(None);
        }
        let set = graph.everything() & !looked_up;
        let joined = graph.joined(set);
        let groups = graph.read_outside(set, &joined, &aggregate.groups);
        // Without groups it would make a row out of none.
        if groups.is_empty() {
            return Ok(None);
        }
        let functions = aggregate.functions.clone();
        let first = joined.then(Operator::Aggregate(Aggregate { groups, functions }));
        let first = self.memoized(&prune(&first, &first.columns))?;
        Ok(Some(prune(&graph.joined_around(set, first), &tree.columns)))
    }

    /// The relations that have one row for each group, and that only the groups and equalities read.
    fn looked_up(&self, graph: &JoinGraph<'_>, aggregate: &Aggregate) -> RelationSet {
        let attached = graph.relations.iter().filter_map(|it| Some(it.attachment?.1));
        let tested = graph.predicates.iter().map(|it| it.1);
        let needed = attached.chain(tested).fold(1 << self.largest(graph), |all, it| all | it);
        let is_candidate = |at: &usize| {
            let relation = &graph.relations[*at];
            !contains(needed, *at)
                && relation.attachment.is_none()
                && !aggregate.functions.iter().any(|it| relation.tree.is_read_by(&it.1))
        };
        let candidates = (0..graph.relations.len()).filter(is_candidate);
        let candidates =
            candidates.map(|at| (at, self.revealed(graph.relations[at].tree))).collect_vec();

        let mut fixed: HashSet<&str> =
            aggregate.groups.iter().map(|it| it.name().as_str()).collect();
        let mut found = 0;
        loop {
            let mut equated = HashSet::new();
            for class in &graph.classes {
                let names = class.iter().map(|it| it.1.name().as_str());
                if names.clone().any(|it| fixed.contains(it)) {
                    equated.extend(names);
                }
            }
            fixed.extend(&equated);
            let is_looked_up = |(at, known): &&(usize, Fragment)| {
                // Several rows may have NULL in a unique key.
                let has_one_value = |name: &&str| {
                    equated.contains(name)
                        || fixed.contains(name) && known.is_never_null(&ident(*name))
                };
                !contains(found, *at)
                    && unique_keys(known).iter().any(|it| it.iter().all(has_one_value))
            };
            let Some((at, known)) = candidates.iter().find(is_looked_up) else { return found };
            found |= 1 << at;
            fixed.extend(known.columns.iter().map(|it| it.name().as_str()));
        }
    }

    /// Whether the functions can be given rows that a later join drops.
    fn has_total_arguments(&self, aggregate: &Aggregate) -> bool {
        aggregate.functions.iter().all(|(_, function)| match function {
            Expr::AggregateFunction(call) if !function.is_volatile() => {
                let (params, attributes) = (&call.params, self.attributes.borrow());
                let order = params.order_by.iter().map(|it| &it.expr);
                let mut all = params.args.iter().chain(order).chain(params.filter.as_deref());
                all.all(|it| is_total(it, &attributes))
            }
            _ => false,
        })
    }

    fn graph<'t>(&self, tree: &'t Fragment) -> Option<JoinGraph<'t>> {
        JoinGraph::of(tree, &*self.attributes.borrow())
    }

    fn largest(&self, graph: &JoinGraph<'_>) -> usize {
        graph
            .relations
            .iter()
            .position_max_by_key(|it| self.largest_table_rows(it.tree))
            .unwrap_or(0)
    }
}

/// The tree with a change to the first node that takes one, among those that it has no join above.
pub(super) fn rewritten_below(
    tree: &Fragment,
    change: &dyn Fn(&Fragment) -> Result<Option<Fragment>>,
) -> Result<Option<Fragment>> {
    if let Some(changed) = change(tree)? {
        return Ok(Some(changed));
    }
    let [input] = &tree.inputs[..] else { return Ok(None) };
    Ok(rewritten_below(input, change)?.map(|input| Fragment {
        operator: tree.operator.clone(),
        inputs: vec![input],
        columns: tree.columns.clone(),
    }))
}

impl JoinGraph<'_> {
    fn relation(&self, at: usize) -> Fragment {
        self.relations[at].tree.clone().filter(self.relations[at].filters.clone())
    }

    fn members(&self, set: RelationSet) -> impl Iterator<Item = usize> {
        (0..self.relations.len()).filter(move |at| contains(set, *at))
    }

    fn join(&self, left: Fragment, at: usize) -> Fragment {
        match self.relations[at].attachment {
            Some((join, _)) => {
                left.join(join.kind.clone(), join.conditions.clone(), self.relation(at))
            }
            None => left.join(JoinKind::Inner, Vec::new(), self.relation(at)),
        }
    }

    /// The join of a set that has all that its attachments need. The search will put it in order.
    fn joined(&self, set: RelationSet) -> Fragment {
        let first = set.trailing_zeros() as usize;
        let tree = self.members(set).skip(1).fold(self.relation(first), |it, at| self.join(it, at));
        let equalities = self.classes.iter().flat_map(|class| {
            equalities(class.iter().filter(|it| contains(set, it.0)).map(|it| &it.1))
        });
        let predicates =
            self.predicates.iter().filter(|it| it.1 & !set == 0).map(|it| it.0.clone());
        tree.filter(equalities.chain(predicates).collect())
    }

    /// The join of the other relations with `first`, which stands for the set.
    fn joined_around(&self, set: RelationSet, first: Fragment) -> Fragment {
        let tree = self.members(!set).fold(first, |it, at| self.join(it, at));
        let equalities = self.classes.iter().flat_map(|class| {
            let others = class.iter().filter(|it| !contains(set, it.0)).map(|it| &it.1);
            equalities(representative(class, set).into_iter().chain(others))
        });
        let predicates =
            self.predicates.iter().filter(|it| it.1 & !set != 0).map(|it| it.0.clone());
        tree.filter(equalities.chain(predicates).collect())
    }

    /// The columns of the set's join that are among `wanted`, or that the other joins read.
    fn read_outside(
        &self,
        set: RelationSet,
        joined: &Fragment,
        wanted: &[Attribute],
    ) -> Vec<Attribute> {
        let around = self.joined_around(set, Fragment::unit());
        let read = around.outer_references();
        let is_read = |it: &&Attribute| wanted.contains(it) || read.contains(it.name().as_str());
        joined.columns.iter().filter(is_read).cloned().collect()
    }
}

fn equalities<'a>(equal: impl Iterator<Item = &'a Attribute>) -> Vec<Expr> {
    equal.map(column).tuple_windows().map(|(a, b)| a.eq(b)).collect()
}
