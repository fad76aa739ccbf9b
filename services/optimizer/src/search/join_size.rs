//! Estimates the rows of any set of a join graph's relations, whatever the order of its joins.
//!
//! The estimate is a product: each relation's rows, and a factor for each class of equal attributes
//! and each predicate that the set covers.

use std::cell::RefCell;
use std::rc::Rc;

use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Attribute, column};

use super::join_graph::{JoinGraph, Relation, RelationSet, contains};
use crate::estimate::{Estimator, bounded};
use crate::plan::Plan;

pub(super) struct JoinSizes {
    /// A relation's rows; for an attachment, the rows it leaves for each row it is joined to.
    factors: Vec<f64>,
    /// For each class: its relations with their domains, smallest first.
    classes: Vec<Vec<(usize, f64)>>,
    predicates: Vec<(Expr, RelationSet, f64)>,
    /// For each relation: the earlier ones that it meets on a composite key, and by how much
    /// treating the key's columns as independent is too low.
    composites: Vec<Vec<(usize, f64)>>,
    /// Sets whose rows have been seen, each with the factor by which the product misses those.
    corrections: RefCell<Vec<(RelationSet, f64)>>,
}

impl JoinSizes {
    pub(super) fn new(
        graph: &JoinGraph<'_>,
        relations: &[Rc<Plan>],
        estimator: Estimator<'_>,
    ) -> Self {
        let plans = relations.iter().map(AsRef::as_ref).collect_vec();
        let factor = |(relation, plan): (&Relation<'_>, &&Plan)| match relation.attachment {
            Some((join, _)) => estimator.join_factor(join, &plans, plan),
            None => plan.rows,
        };
        let distinct = |(at, attribute): &(usize, Attribute)| {
            (*at, estimator.domain(plans[*at], &column(attribute)))
        };
        let class = |class: &Vec<_>| {
            class.iter().map(distinct).sorted_by(|a, b| a.1.total_cmp(&b.1)).collect()
        };
        let predicate = |(predicate, needs): &(&Expr, RelationSet)| {
            let selectivity = estimator.selectivity(std::slice::from_ref(predicate), &plans);
            (Expr::clone(predicate), *needs, selectivity.max(f64::EPSILON))
        };
        let composites = |later: usize| {
            let correction = |earlier| {
                Some((earlier, composite_correction(graph, [earlier, later], &plans, estimator)?))
            };
            (0..later).filter_map(correction).collect()
        };
        Self {
            factors: graph.relations.iter().zip(&plans).map(factor).collect(),
            classes: graph.classes.iter().map(class).collect(),
            predicates: graph.predicates.iter().map(predicate).collect(),
            composites: (0..plans.len()).map(composites).collect(),
            corrections: RefCell::default(),
        }
    }

    /// For a set of two relations or more.
    pub(super) fn rows(&self, set: RelationSet) -> f64 {
        let corrections = self.corrections.borrow();
        let within = corrections.iter().filter(|(seen, _)| seen & !set == 0);
        let largest = within.max_by_key(|(seen, _)| seen.count_ones());
        bounded(self.product(set) * largest.map_or(1.0, |(_, factor)| *factor))
    }

    /// Records a set's real size. That also corrects the estimates of its supersets.
    pub(super) fn correct(&self, set: RelationSet, rows: f64) {
        self.corrections.borrow_mut().push((set, rows / self.product(set)));
    }

    fn product(&self, set: RelationSet) -> f64 {
        // Logarithms, since the rows of thirty tables can overflow before their keys divide them.
        let within = |pairs: &'_ [(usize, f64)]| {
            pairs.iter().filter(|it| contains(set, it.0)).map(|it| it.1.ln()).collect_vec()
        };
        let members = (0..self.factors.len()).filter(|at| contains(set, *at));
        let own = |at: usize| {
            self.factors[at].ln() + within(&self.composites[at]).into_iter().fold(0.0, f64::max)
        };
        let keys: f64 =
            self.classes.iter().flat_map(|class| within(class).into_iter().skip(1)).sum();
        let covered = self.predicates.iter().filter(|(_, needs, _)| needs & !set == 0);
        bounded(
            (members.map(own).sum::<f64>() - keys + covered.map(|it| it.2.ln()).sum::<f64>()).exp(),
        )
    }

    pub(super) fn selectivity(&self, predicates: &[Expr]) -> f64 {
        self.predicates.iter().filter(|it| predicates.contains(&it.0)).map(|it| it.2).product()
    }
}

/// Two tables that meet on several columns have no more combinations of them in common than the
/// smaller has rows.
fn composite_correction(
    graph: &JoinGraph<'_>,
    pair: [usize; 2],
    plans: &[&Plan],
    estimator: Estimator<'_>,
) -> Option<f64> {
    let shared = graph.equalities_between(1 << pair[0], 1 << pair[1]).collect_vec();
    let (first, second) = shared.first().filter(|_| shared.len() > 1)?;
    let distinct = |side: usize, attribute| estimator.domain(plans[pair[side]], &column(attribute));
    let independent: f64 = shared.iter().map(|(a, b)| distinct(0, a).max(distinct(1, b))).product();
    let table_rows = |side: usize, attribute: &Attribute| {
        let stored = estimator.attributes.origin(attribute.name());
        stored.map_or(plans[pair[side]].rows, |it| it.table_rows())
    };
    Some((independent / table_rows(0, first).min(table_rows(1, second))).max(1.0))
}
