//! Other ways to write an aggregate, each in two steps. The search takes whichever costs least.

mod below_join;
mod factored;
mod steps;

use datafusion::common::Result;
use tributary_ir::Fragment;

use tributary_ir::Attributes;

pub(crate) use steps::in_two_steps;

/// Each ends in `Compute` over the aggregate that merges the first step's rows.
pub(crate) fn splits(tree: &Fragment, attributes: &mut Attributes) -> Result<Vec<Fragment>> {
    let Some(whole) = steps::splittable(tree, attributes) else { return Ok(Vec::new()) };
    let splits = [below_join::split(&whole, attributes)?, factored::split(&whole, attributes)?];
    Ok(splits.into_iter().flatten().collect())
}
