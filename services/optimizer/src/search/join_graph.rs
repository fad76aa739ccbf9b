//! Flattens a tree of joins into the relations and predicates that can be reordered.
//!
//! Inner joins commute freely. The right side of a left, semi, anti or mark join is an *attachment*:
//! it joins whole, to any set that has the relations its conditions name, because such a join
//! commutes with whatever else is joined to its left side. A full join does not, and ends the graph.

use std::collections::HashMap;

use datafusion::common::ExprSchema;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator};
use itertools::Itertools;
use tributary_ir::{Attribute, Fragment, Join, JoinKind, Operator, can_fail, column, size};

use super::keeps_top_ranks;
use crate::limits::MAX_PUSHED_SIZE;
use crate::normalize::restated;

/// A set of relations, by position.
pub(super) type RelationSet = u64;

pub(super) struct JoinGraph<'a> {
    pub(super) relations: Vec<Relation<'a>>,
    /// Predicates on several relations, or on an attachment once it is joined.
    pub(super) predicates: Vec<(&'a Expr, RelationSet)>,
    /// Attributes that are all equal, at most one per relation, each with its relation's position.
    pub(super) classes: Vec<Vec<(usize, Attribute)>>,
}

pub(super) struct Relation<'a> {
    pub(super) tree: &'a Fragment,
    /// The predicates on it alone.
    pub(super) filters: Vec<Expr>,
    /// For an attachment: its join, and the relations that must come first.
    pub(super) attachment: Option<(&'a Join, RelationSet)>,
}

impl<'a> JoinGraph<'a> {
    /// `None` unless the tree starts with joins that can be reordered.
    pub(super) fn of(tree: &'a Fragment, schema: &dyn ExprSchema) -> Option<Self> {
        let mut flat = Flattening::default();
        flat.add(tree, 0);
        (flat.relations.len() > 1).then(|| flat.into_graph(schema))
    }

    pub(super) fn everything(&self) -> RelationSet {
        RelationSet::MAX >> (RelationSet::BITS as usize - self.relations.len())
    }

    /// Whether the set is an attachment that is not joined yet.
    pub(super) fn lone_attachment(&self, set: RelationSet) -> Option<(&'a Join, RelationSet)> {
        set.is_power_of_two()
            .then(|| self.relations[set.trailing_zeros() as usize].attachment)
            .flatten()
    }

    /// Whether a plan for `set` has applied a predicate on the relations `needs`.
    pub(super) fn has_applied(&self, set: RelationSet, needs: RelationSet) -> bool {
        needs & !set == 0 && self.lone_attachment(set).is_none()
    }

    /// The predicates that joining two sets makes possible.
    pub(super) fn predicates_between(
        &self,
        left: RelationSet,
        right: RelationSet,
    ) -> impl Iterator<Item = &'a Expr> {
        let new = move |needs| {
            self.has_applied(left | right, needs)
                && !self.has_applied(left, needs)
                && !self.has_applied(right, needs)
        };
        self.predicates
            .iter()
            .filter(move |(_, needs)| new(*needs))
            .map(|(predicate, _)| *predicate)
    }

    /// One equality for each class that both sets have a member of.
    pub(super) fn equalities_between(
        &self,
        left: RelationSet,
        right: RelationSet,
    ) -> impl Iterator<Item = (&Attribute, &Attribute)> {
        self.classes
            .iter()
            .filter_map(move |class| representative(class, left).zip(representative(class, right)))
    }
}

/// The member that stands for a class within a set.
pub(super) fn representative(class: &[(usize, Attribute)], set: RelationSet) -> Option<&Attribute> {
    class.iter().find(|(relation, _)| contains(set, *relation)).map(|(_, attribute)| attribute)
}

pub(super) fn contains(set: RelationSet, relation: usize) -> bool {
    set >> relation & 1 == 1
}

#[derive(Default)]
struct Flattening<'a> {
    relations: Vec<Relation<'a>>,
    /// Each with the predicates of the same filter.
    predicates: Vec<(&'a Expr, &'a [Expr])>,
    owners: HashMap<&'a str, (usize, &'a Attribute)>,
}

impl<'a> Flattening<'a> {
    /// `waiting` relations are still to be added after this tree's.
    fn add(&mut self, tree: &'a Fragment, waiting: usize) {
        let has_room = self.relations.len() + waiting + 2 <= RelationSet::BITS as usize;
        let movable = |exprs: &[Expr]| has_room && !exprs.iter().any(Expr::is_volatile);
        match (tree.operator.as_ref(), tree.inputs.as_slice()) {
            (Operator::Filter(predicates), [input])
                if movable(predicates) && !keeps_top_ranks(tree) =>
            {
                self.add(input, waiting);
                self.predicates.extend(predicates.iter().map(|it| (it, &predicates[..])));
            }
            (Operator::Join(join), [left, right])
                if movable(&join.conditions) && join.kind != JoinKind::Full =>
            {
                let first = self.relations.len();
                self.add(left, waiting + 1);
                if join.kind == JoinKind::Inner {
                    self.add(right, waiting);
                    self.predicates.extend(join.conditions.iter().map(|it| (it, &[][..])));
                } else {
                    let needs =
                        join.conditions.iter().fold(0, |set, it| set | self.relations_of(it));
                    self.add_relation(
                        right,
                        Some((join, if needs == 0 { 1 << first } else { needs })),
                    );
                }
            }
            _ => self.add_relation(tree, None),
        }
    }

    fn add_relation(&mut self, tree: &'a Fragment, attachment: Option<(&'a Join, RelationSet)>) {
        let mark = attachment.and_then(|(join, _)| match &join.kind {
            JoinKind::Mark(mark) => Some(mark),
            _ => None,
        });
        for attribute in tree.columns.iter().chain(mark) {
            self.owners.insert(attribute.name(), (self.relations.len(), attribute));
        }
        self.relations.push(Relation { tree, filters: Vec::new(), attachment });
    }

    fn relations_of(&self, expr: &Expr) -> RelationSet {
        let owners =
            expr.column_refs().into_iter().filter_map(|it| self.owners.get(it.name.as_str()));
        owners.fold(0, |set, (relation, _)| set | 1 << relation)
    }

    fn into_graph(mut self, schema: &dyn ExprSchema) -> JoinGraph<'a> {
        let mut classes: Vec<Vec<(usize, Attribute)>> = Vec::new();
        let mut predicates = Vec::new();
        for (predicate, filter) in std::mem::take(&mut self.predicates) {
            let mut needs = self.relations_of(predicate).max(1);
            // A predicate that can fail waits for a guard that reads more relations, such as
            // `v <> (SELECT …)`.
            if needs.is_power_of_two() && can_fail(predicate, schema) {
                let guards = filter.iter().filter(|it| !can_fail(it, schema));
                let guards = guards.map(|it| self.relations_of(it)).filter(|it| it & needs != 0);
                needs |= guards.fold(0, |all, it| all | it);
            }
            let only = needs.trailing_zeros() as usize;
            if needs.is_power_of_two() && self.relations[only].attachment.is_none() {
                self.relations[only].filters.push(predicate.clone());
            } else if let Some(pair) = self.equated(predicate) {
                let (met, others) =
                    classes.into_iter().partition(|class| pair.iter().any(|it| class.contains(it)));
                let met: Vec<Vec<_>> = met;
                classes = others;
                classes.push(met.into_iter().flatten().chain(pair).unique().collect());
            } else {
                predicates.push((predicate, needs));
            }
        }
        for class in &mut classes {
            self.share_filters(class);
            self.keep_one_per_relation(class);
        }
        JoinGraph { relations: self.relations, predicates, classes }
    }

    /// The two sides of `a = b`, if both are attributes that no outer join makes NULL.
    fn equated(&self, predicate: &Expr) -> Option<[(usize, Attribute); 2]> {
        let Expr::BinaryExpr(BinaryExpr { left, op: BinaryOperator::Eq, right }) = predicate else {
            return None;
        };
        let member = |side: &Expr| {
            let (relation, attribute) = *self.owners.get(side.try_as_col()?.name.as_str())?;
            self.relations[relation]
                .attachment
                .is_none()
                .then(|| (relation, Attribute::clone(attribute)))
        };
        let (left, right) = (member(left)?, member(right)?);
        (left.1.data_type() == right.1.data_type()).then_some([left, right])
    }

    /// `a = b AND a < 5` implies `b < 5`, which can reach another source.
    fn share_filters(&mut self, class: &[(usize, Attribute)]) {
        for ((from, subject), (to, other)) in class.iter().cartesian_product(class) {
            let filters = self.relations[*from].filters.iter();
            let filters = filters.filter(|it| size(it) * class.len() <= MAX_PUSHED_SIZE);
            let implied = filters.filter_map(|it| restated(it, subject, other)).collect_vec();
            let filters = &mut self.relations[*to].filters;
            for predicate in implied {
                if !filters.contains(&predicate) {
                    filters.push(predicate);
                }
            }
        }
    }

    fn keep_one_per_relation(&mut self, class: &mut Vec<(usize, Attribute)>) {
        let mut kept: Vec<(usize, Attribute)> = Vec::new();
        for (relation, attribute) in class.drain(..) {
            match kept.iter().find(|(owner, _)| *owner == relation) {
                Some((_, first)) => {
                    self.relations[relation].filters.push(column(first).eq(column(&attribute)))
                }
                None => kept.push((relation, attribute)),
            }
        }
        *class = kept;
    }
}
