//! Prices the files that a lake table's scan skips, given a filter above it or a join's keys.

use std::rc::Rc;

use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Operator, Scan};

use super::Search;
use crate::JoinMethod;
use crate::estimate::bounded;
use crate::limits::{MAX_FILE_KEYS, MAX_FILE_SHARE};
use crate::plan::{Action, Plan};

/// The share of a scan's files that may hold one value of a term, if the term is a stored column.
fn file_share(scan: &Scan, term: &Expr) -> Option<f64> {
    let column = match term {
        Expr::Cast(cast) if cast.field.data_type().is_integer() => cast.expr.try_as_col()?,
        other => other.try_as_col()?,
    };
    let (_, at) = scan.columns.iter().find(|(attribute, _)| attribute.name() == &column.name)?;
    scan.copy.columns[*at].statistics.file_share
}

impl Search<'_> {
    /// The share of its input's files that an operator needs. It is 1 unless it filters a scan.
    pub(super) fn share_of_files(&self, operator: &Operator, inputs: &[Rc<Plan>]) -> f64 {
        let (Operator::Filter(predicates), [input]) = (operator, inputs) else { return 1.0 };
        let Action::Local { operator: below, .. } = &input.action else { return 1.0 };
        let Operator::Scan(scan) = below.as_ref() else { return 1.0 };
        let by_column = predicates.iter().filter_map(|predicate| {
            let column = predicate.column_refs().into_iter().exactly_one().ok()?;
            Some((column, predicate.clone()))
        });
        let shares = by_column.into_group_map().into_iter().filter_map(|(column, predicates)| {
            let one_value = file_share(scan, &Expr::Column(column.clone()))?;
            Some(one_value + self.estimate(|it| it.selectivity(&predicates, &[input])))
        });
        shares.fold(1.0, f64::min)
    }

    /// A scan of only the files that may hold one of `count` keys. `None` if that saves too little.
    pub(super) fn pruned_by_keys(
        &self,
        plan: &Plan,
        scan: &Scan,
        terms: &[Expr],
        count: f64,
    ) -> Option<Rc<Plan>> {
        let one_key = terms.iter().filter_map(|term| file_share(scan, term)).reduce(f64::min)?;
        // The keys are taken to be scattered, so that each picks its files independently.
        let share = 1.0 - (1.0 - one_key).powf(count);
        let is_forced = self.options.join_method == JoinMethod::Lookup;
        (is_forced || share <= MAX_FILE_SHARE && count <= MAX_FILE_KEYS).then(|| {
            let (rows, cost) = (bounded(plan.rows * share), plan.cost.of_part(share));
            Plan::new(plan.action.clone(), Vec::new(), &plan.columns, rows, cost)
        })
    }
}
