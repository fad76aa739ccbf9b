//! Turns a bound query into the form that the search works on. It knows no costs.
//!
//! Afterwards there is no `Apply` and no `GroupingSets`, a sort remains only where its order
//! matters, and each condition is as low as possible. Every rule preserves NULLs, errors and
//! volatility.

mod barriers;
mod decorrelate;
mod empty_groups;
mod filters;
mod grouping_sets;
mod inline;
mod limits;
mod listings;
mod order;
mod semi_joins;
mod simplify;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::simplify::SimplifyContext;
use itertools::Itertools;
use tributary_ir::{Fragment, Operator, QueryPlan};

use crate::budget::{Budget, Interrupt};
use crate::limits::MAX_NORMALIZE_STEPS;
use crate::prune::prune;
pub(crate) use filters::{partitions_by, restated};
use simplify::Simplifier;

/// `context` supplies the time that `now()` returns.
pub fn normalize(
    plan: QueryPlan,
    context: &SimplifyContext,
    interrupt: &Interrupt,
) -> Result<QueryPlan> {
    let budget = Budget::new(MAX_NORMALIZE_STEPS, interrupt);
    let QueryPlan { tree, mut outputs, mut attributes } = plan;
    let tree = order::sorted_where_seen(tree)?;
    let tree = grouping_sets::expanded(tree, &mut attributes)?;
    let tree = inline::inlined(tree, &mut outputs, Simplifier::new(context, &attributes, &budget))?;
    let tree = barriers::lifted_if_safe(prune(&tree, &outputs), &attributes)?;

    let has_subqueries = tree.any(&|it| matches!(it, Operator::Apply(_)));
    let has_unions = tree.any(&|it| matches!(it, Operator::Union(_)));
    let tree = if has_subqueries { semi_joins::found(tree, &outputs)? } else { tree };
    // Filters go down first, so that decorrelation copies outer queries that are already filtered.
    let mut tree = filters::pushed_down(tree, Simplifier::new(context, &attributes, &budget))?;
    if has_subqueries || has_unions {
        tree = decorrelate::decorrelated(tree, &mut attributes, interrupt)?;
        let simplifier = Simplifier::new(context, &attributes, &budget);
        tree = filters::pushed_down(inline::inlined(tree, &mut outputs, simplifier)?, simplifier)?;
    }
    let mut tree = prune(&limits::pushed_down(tree)?, &outputs);
    tree = listings::built(tree, &attributes, context.config_options(), interrupt)?;
    count_shared_uses(&mut tree);
    Ok(QueryPlan { tree, outputs, attributes })
}

fn count_shared_uses(tree: &mut Fragment) {
    fn set(tree: &mut Fragment, counts: &std::collections::HashMap<usize, usize>) {
        if let Operator::Shared { id, uses, .. } = Arc::make_mut(&mut tree.operator) {
            *uses = counts[id];
        }
        tree.inputs.iter_mut().for_each(|input| set(input, counts));
    }
    let ids = tree.nodes().into_iter().filter_map(|node| match *node.operator {
        Operator::Shared { id, .. } => Some(id),
        _ => None,
    });
    let counts = ids.counts();
    if !counts.is_empty() {
        set(tree, &counts);
    }
}
