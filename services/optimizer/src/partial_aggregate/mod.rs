//! Other ways to write an aggregate or a top-N for each group, each in two steps. The search takes
//! whichever costs least.

mod descent;
mod early;
mod factored;
mod ranks;
mod steps;

use datafusion::common::Result;
use itertools::Itertools;
use tributary_ir::{Fragment, Operator};

use crate::search::{Search, has_join};
use descent::Descent;
pub(crate) use ranks::ranked_early;
use steps::Whole;
pub(crate) use steps::{in_two_steps, is_total};

/// Each split ends in the aggregate that merges the first step's rows, and in any `Compute` of its
/// results. The first step of a split is only factored.
pub(crate) fn splits(
    tree: &Fragment,
    is_first_step: bool,
    search: &Search<'_>,
) -> Result<Vec<Fragment>> {
    let Some(whole) = Whole::of(tree) else { return Ok(Vec::new()) };
    let mut splits = if is_first_step { Vec::new() } else { early_splits(tree, &whole, search)? };
    splits.extend(factored::split(&whole, &mut search.attributes.borrow_mut())?);
    Ok(splits)
}

fn early_splits(tree: &Fragment, whole: &Whole<'_>, search: &Search<'_>) -> Result<Vec<Fragment>> {
    let (arguments, summed) = (whole.arguments(|_| true), whole.arguments(steps::is_summed));
    let input = search.with_filters_divided(whole.input);
    let regrouped = search.with_one_engine_first(&input, summed.first().copied())?;

    // The input with every argument, the largest that will do, and the joins that one engine can run.
    let mut descents = [&arguments, &summed].map(|it| Descent::to(it, &input, search)).to_vec();
    // A sum that reads several inputs may be a product.
    if has_join(descents[1].target) {
        descents.push(Descent::to(&[], &input, search));
    }
    descents.extend(regrouped.iter().map(|it| Descent::to(&summed, it, search)));
    let is_refused = search.can_run(&input, &tree.operator) == Some(false);
    if whole.has_distinct() || is_refused {
        descents.push(Descent::none(&input));
    }
    let is_useful = |it: &Descent<'_>| !it.passed.is_empty() || whole.has_distinct() || is_refused;
    let descents = descents.into_iter().filter(is_useful);
    let mut splits = Vec::new();
    for descent in descents.unique_by(|it| std::ptr::from_ref(it.target)) {
        splits.extend(early::split(whole, &descent, search)?);
    }
    Ok(splits)
}

fn is_volatile(operator: &Operator) -> bool {
    operator.exprs().into_iter().any(|it| it.is_volatile())
}
