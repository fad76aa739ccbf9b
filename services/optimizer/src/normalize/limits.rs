//! Tells the inputs of a limit how few rows are needed, so that a source can stop early.
//!
//! Before: `Limit 5 by x` over `Union` of `a` and `b`
//! After: `Limit 5 by x` over `Union` of `Limit 5 by x` over `a` and `Limit 5 by x` over `b`
//!
//! Without an order, the left side of a left join is limited too, since each left row gives at least
//! one output row. With an order that may cost a sort, so the search decides.

use datafusion::common::Result;
use itertools::Itertools;
use tributary_ir::{Fragment, JoinKind, Limit, Operator, SortKey};

use crate::limits::MAX_PAGE_ROWS;

pub(super) fn pushed_down(tree: Fragment) -> Result<Fragment> {
    if tree.any(&|it| matches!(it, Operator::Limit(_))) { below(tree, None) } else { Ok(tree) }
}

/// `needed` says which of the tree's rows are read, or is `None` if all are.
fn below(tree: Fragment, needed: Option<Limit>) -> Result<Fragment> {
    let operator = tree.operator.clone();
    let for_input = |at: usize| match (&*operator, needed.as_ref()?) {
        (Operator::Union(outputs), first) => {
            let own = |key: &SortKey| {
                let (_, inputs) = outputs.iter().find(|it| it.0 == key.attribute)?;
                Some(SortKey { attribute: inputs[at].clone(), ..*key })
            };
            let order: Vec<_> = first.order.iter().map(own).collect::<Option<_>>()?;
            let order = order.into_iter().unique_by(|it| it.attribute.clone()).collect();
            Some(Limit { order, ..*first })
        }
        (Operator::Join(join), first) if join.kind == JoinKind::Left && at == 0 => {
            first.order.is_empty().then(|| first.clone())
        }
        _ => None,
    };
    let passed = match &*operator {
        Operator::Limit(limit) => {
            let end = limit.end().filter(|end| limit.order.is_empty() || *end <= MAX_PAGE_ROWS);
            end.map(|end| Limit { order: limit.order.clone(), skip: 0, fetch: Some(end) })
        }
        Operator::Compute(_) => needed.clone(),
        _ => None,
    };
    let mut positions = 0..;
    tree.map_inputs(|input| match positions.next().and_then(for_input) {
        Some(first) => Ok(limited(below(input, Some(first.clone()))?, first)),
        None => below(input, passed.clone()),
    })
}

fn limited(mut tree: Fragment, first: Limit) -> Fragment {
    match &*tree.operator {
        // The limit goes below, so an engine can run it even if it cannot compute these values.
        Operator::Compute(_)
            if first.order.iter().all(|it| tree.inputs[0].has(it.attribute.name())) =>
        {
            let input = limited(tree.inputs.remove(0), first);
            input.then(Operator::clone(&tree.operator))
        }
        // Each branch has its limit already, and this one would keep the unions apart.
        Operator::Union(_) if !first.order.is_empty() => tree,
        _ => tree.then(Operator::Limit(first)),
    }
}
