//! Says how much of a tree an engine could run, without pricing it. Rewrites use that as a guide.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Fragment, Operator};

use super::Search;
use crate::plan::EngineId;

impl Search<'_> {
    /// An engine that can run all of a tree over references.
    pub(super) fn engine_of(&self, tree: &Fragment) -> Option<EngineId> {
        if let Some(plans) = self.memo.borrow().plans(tree) {
            return plans.pushed.first()?.engine();
        }
        let engine = tree.inputs.iter().map(|it| self.engine_of(it)).all_equal_value().ok()??;
        self.check(engine, &tree.operator).is_ok().then_some(engine)
    }

    /// Whether a table is in an engine that cannot run all the operators above it, and a rewrite
    /// may go below those.
    pub(crate) fn leaves_its_engine(&self, tree: &Fragment) -> bool {
        let leaf = std::iter::successors(Some(tree), |it| it.inputs.first()).last();
        !self.has_hidden_rows.get()
            && leaf.and_then(|it| self.engine_of(it)).is_some()
            && self.engine_of(tree).is_none()
    }

    /// Whether the engine of `input` can go on with the operator. `None` if it is in no engine.
    pub(crate) fn can_run(&self, input: &Fragment, operator: &Operator) -> Option<bool> {
        Some(self.check(self.engine_of(input)?, operator).is_ok())
    }

    /// Whether the value can be computed where `input` is.
    pub(crate) fn can_compute(&self, input: &Fragment, value: &Expr) -> bool {
        if value.try_as_col().is_some() || value.as_literal().is_some() {
            return true;
        }
        let Ok(data_type) = self.attributes.borrow().type_of(value) else { return false };
        let definition = (Arc::new(Field::new("value", data_type, true)), value.clone());
        self.can_run(input, &Operator::Compute(vec![definition])) != Some(false)
    }

    /// Divides each filter on one table into what its engine can take, and the rest above that.
    pub(crate) fn with_filters_divided(&self, tree: &Fragment) -> Fragment {
        let mut inputs = tree.inputs.iter().map(|it| self.with_filters_divided(it)).collect_vec();
        let mut operator = Arc::clone(&tree.operator);
        if let (Operator::Filter(predicates), [input]) = (&*tree.operator, &mut inputs[..])
            && predicates.len() > 1
            && input.inputs.is_empty()
            && let Some(engine) = self.engine_of(input)
            && let (exact, rest) = self.divided(engine, predicates)
            && !rest.is_empty()
        {
            *input = input.clone().filter(exact);
            operator = Arc::new(Operator::Filter(rest));
        }
        Fragment { operator, inputs, columns: tree.columns.clone() }
    }
}

/// Whether the tree is a join, apart from filters and computations above it.
pub(crate) fn has_join(tree: &Fragment) -> bool {
    match tree.operator.as_ref() {
        Operator::Join(_) => true,
        Operator::Filter(_) | Operator::Compute(_) => tree.inputs.iter().any(has_join),
        _ => false,
    }
}
