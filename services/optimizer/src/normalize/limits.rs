//! Tells the inputs of a limit how few rows are needed, so that a source can stop early.
//!
//! Before: `Limit 5` over `Union` of `a` and `b`
//! After: `Limit 5` over `Union` of `Limit 5` over `a` and `Limit 5` over `b`
//!
//! The left side of a left join is limited too, since each left row gives at least one output row.
//! A limit with an order is not pushed down.

use datafusion::common::Result;
use tributary_ir::{Fragment, JoinKind, Limit, Operator};

pub(super) fn pushed_down(tree: Fragment) -> Result<Fragment> {
    if tree.any(&|it| matches!(it, Operator::Limit(_))) { below(tree, None) } else { Ok(tree) }
}

/// `needed` is how many of the tree's rows are read, or `None` if all are.
fn below(tree: Fragment, needed: Option<usize>) -> Result<Fragment> {
    let mut limited_inputs = match &*tree.operator {
        Operator::Limit(limit) if limit.order.is_empty() => {
            let end = limit.end();
            return tree.map_inputs(|input| below(input, end));
        }
        Operator::Compute(_) => return tree.map_inputs(|input| below(input, needed)),
        Operator::Union(_) => 0..tree.inputs.len(),
        Operator::Join(join) if join.kind == JoinKind::Left => 0..1,
        _ => 0..0,
    };
    tree.map_inputs(|input| match limited_inputs.next().and(needed) {
        Some(rows) => Ok(limited(below(input, needed)?, rows)),
        None => below(input, None),
    })
}

fn limited(mut tree: Fragment, rows: usize) -> Fragment {
    match &*tree.operator {
        // The limit goes below, so an engine can run it even if it cannot compute these values.
        Operator::Compute(_) => {
            let input = limited(tree.inputs.remove(0), rows);
            input.then(Operator::clone(&tree.operator))
        }
        _ => tree.then(Operator::Limit(Limit { order: Vec::new(), skip: 0, fetch: Some(rows) })),
    }
}
