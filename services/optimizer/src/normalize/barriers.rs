//! Removes a query's security barriers if no expression that could move below them can fail.
//!
//! Optimizers and engines test conditions in any order. If `WHERE 1 / (pay - 5000) > 0` ran before
//! a row filter, its error would reveal that a hidden row has that pay, so each row filter ends in
//! a barrier. But a barrier also prevents join reordering and key shipping, and most queries do not
//! need it.

use datafusion::common::Result;
use tributary_ir::{Attributes, Fragment, Operator, is_leakproof};

pub(super) fn lifted_if_safe(tree: Fragment, attributes: &Attributes) -> Result<Fragment> {
    let has_barriers = tree.any(&|it| matches!(it, Operator::SecurityBarrier));
    if has_barriers && is_safe(&tree, false, attributes) { lifted(tree) } else { Ok(tree) }
}

fn lifted(tree: Fragment) -> Result<Fragment> {
    let mut tree = tree.map_inputs(lifted)?;
    Ok(if matches!(*tree.operator, Operator::SecurityBarrier) {
        tree.inputs.remove(0)
    } else {
        tree
    })
}

/// `is_tested` means that there is a filter or join above. This node's expressions may be inlined
/// into its conditions and then pushed down with them.
fn is_safe(tree: &Fragment, is_tested: bool, attributes: &Attributes) -> bool {
    let operator = tree.operator.as_ref();
    let is_tested =
        is_tested || matches!(operator, Operator::Filter(_)) || operator.as_join().is_some();
    let own = match operator {
        // A join below the barrier may be the row filter, and any work can move below a join.
        Operator::SecurityBarrier => !tree.any(&|it| it.as_join().is_some()),
        // Their arguments are computed only for the rows that reach them.
        Operator::Aggregate(_) | Operator::Window(_) => true,
        _ => !is_tested || operator.exprs().iter().all(|it| is_leakproof(it, attributes)),
    };
    own && tree.inputs.iter().all(|input| is_safe(input, is_tested, attributes))
}
