//! Other ways to write an aggregate, each in two steps. The search takes whichever costs least.

mod below_join;
mod factored;
mod steps;

use datafusion::common::Result;
use tributary_ir::{Attributes, Fragment};

pub(crate) use steps::in_two_steps;

/// Each split ends in `Compute` over the aggregate that merges the first step's rows. `table_rows`
/// gives the rows of the largest table that a subtree reads.
pub(crate) fn splits(
    tree: &Fragment,
    table_rows: &dyn Fn(&Fragment) -> u64,
    attributes: &mut Attributes,
) -> Result<Vec<Fragment>> {
    let Some(whole) = steps::splittable(tree, attributes) else { return Ok(Vec::new()) };
    let splits =
        [below_join::split(&whole, table_rows, attributes)?, factored::split(&whole, attributes)?];
    Ok(splits.into_iter().flatten().collect())
}
