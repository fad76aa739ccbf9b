//! Ways to take the first rows of each group without sorting all the rows.

use std::iter::successors;
use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, SortExpr};
use tributary_ir::sql::is_lossless;
use tributary_ir::{Attribute, Fragment, GroupLimit, Operator, SortKey, column};

use super::{BestPlans, Search};
use crate::estimate::bounded;
use crate::partial_aggregate::ranked_early;
use crate::plan::{EngineId, Plan};
use crate::ranking::TopRanks;

pub(super) fn keeps_top_ranks(tree: &Fragment) -> bool {
    match (&*tree.operator, &tree.inputs[..]) {
        (Operator::Filter(predicates), [input]) => {
            TopRanks::of(predicates, &input.operator).is_some()
        }
        _ => false,
    }
}

/// Whether shipped keys with these terms are values of the attribute.
pub(super) fn are_keys_of(terms: &[Expr], group: &Attribute) -> bool {
    match terms {
        [Expr::Cast(cast)] => {
            let to = cast.field.data_type();
            *cast.expr == column(group) && to.is_integer() && is_lossless(group.data_type(), to)
        }
        _ => terms == [column(group)],
    }
}

impl Search<'_> {
    /// Tries a top-N for each group as it is written, and with an early one below its joins.
    pub(super) fn top_ranks(&self, predicates: &[Expr], tree: &Fragment) -> Result<BestPlans> {
        let window = self.with_inputs_memoized(&tree.inputs[0], 0)?;
        let over = |input: &Fragment| -> Result<BestPlans> {
            let window = Fragment { inputs: vec![input.clone()], ..window.clone() };
            let ranked = self.best_plans_as_written(&window)?;
            Ok(self.filter(predicates.to_vec(), &ranked, &tree.columns[..].into(), None))
        };
        let best = over(&window.inputs[0])?;
        let top = TopRanks::of(predicates, &window.operator).filter(|_| !self.budget.is_spent());
        let Some(early) = top.map(|it| ranked_early(&it, &window, self)).transpose()?.flatten()
        else {
            return Ok(best);
        };
        Ok(best.or(over(&early)?))
    }

    /// The input of a pushed filter, if that is a window whose first rows an index can give. The
    /// window stays, and numbers just those rows.
    pub(super) fn with_group_limit(
        &self,
        engine: EngineId,
        predicates: &[Expr],
        window: &Plan,
    ) -> Option<Rc<Plan>> {
        let (numbering, [table]) = (window.operator()?, &window.inputs[..]) else { return None };
        let top = TopRanks::of(predicates, numbering).filter(TopRanks::is_row_number)?;
        let attribute = |expr: &Expr| -> Option<Attribute> {
            let name = &expr.try_as_col()?.name;
            table.columns.iter().find(|it| it.name() == name).cloned()
        };
        let key = |it: &SortExpr| {
            Some(SortKey {
                attribute: attribute(&it.expr)?,
                ascending: it.asc,
                nulls_first: it.nulls_first,
            })
        };
        let [group] = top.partition() else { return None };
        let (group, order) =
            (attribute(group)?, top.order().iter().map(key).collect::<Option<_>>()?);
        let can_repeat = |it: &Rc<Plan>| match it.operator().map(AsRef::as_ref) {
            Some(Operator::KeyFilter(terms)) => are_keys_of(terms, &group),
            other => other.is_some_and(|it| !it.exprs().into_iter().any(Expr::is_volatile)),
        };
        successors(Some(table), |it| it.inputs.first()).all(can_repeat).then_some(())?;
        let stored = self.attributes.borrow().origin(group.name())?.clone();
        let has_nulls = stored.table.columns()[stored.position].nullable;
        let limit = GroupLimit { group, has_nulls, order, fetch: top.end };
        self.price(engine, |it| it.first_of_groups(table, &limit))?;

        let groups = self.estimate(|it| it.distinct(table, &column(&limit.group)));
        let rows = bounded((groups * top.end as f64).min(table.rows));
        let limit = Arc::new(Operator::GroupLimit(limit));
        self.check(engine, &limit).ok()?;
        let first = self.pushed(engine, &limit, vec![Rc::clone(table)], &table.columns, rows);
        Some(self.pushed(engine, numbering, vec![first], &window.columns, rows))
    }
}
