//! Leaves out the operators that are sure to give no rows, so that no source is asked for them.

use tributary_ir::{Fragment, JoinKind, Operator, column};

pub(super) fn emptied(tree: Fragment) -> Fragment {
    Fragment::values(tree.columns, Vec::new())
}

/// Builds the operator over its inputs, or a simpler tree if some inputs are empty.
pub(super) fn unless_empty(operator: Operator, mut inputs: Vec<Fragment>) -> Fragment {
    let is_empty = |at: usize| inputs.get(at).is_some_and(Fragment::is_empty);
    let gives_nothing = match &operator {
        Operator::Limit(limit) if limit.fetch == Some(0) => true,
        Operator::Aggregate(aggregate) if aggregate.groups.is_empty() => false,
        Operator::Union(outputs) => {
            let kept: Vec<usize> = (0..inputs.len()).filter(|at| !is_empty(*at)).collect();
            if let [only] = kept[..] {
                let values =
                    outputs.iter().map(|(output, own)| (output.clone(), column(&own[only])));
                return inputs.swap_remove(only).compute(values.collect());
            }
            if !kept.is_empty() {
                let of_kept = |(output, own): &(_, Vec<_>)| {
                    (Clone::clone(output), kept.iter().map(|at| Clone::clone(&own[*at])).collect())
                };
                let union = Operator::Union(outputs.iter().map(of_kept).collect());
                inputs.retain(|it| !it.is_empty());
                return Fragment::new(union, inputs);
            }
            true
        }
        other => match other.as_join().map(|it| &it.kind) {
            Some(JoinKind::Inner | JoinKind::Semi) => is_empty(0) || is_empty(1),
            Some(JoinKind::Full) => is_empty(0) && is_empty(1),
            Some(JoinKind::Anti | JoinKind::NotIn) if is_empty(1) => return inputs.swap_remove(0),
            _ => is_empty(0),
        },
    };
    let tree = Fragment::new(operator, inputs);
    if gives_nothing { emptied(tree) } else { tree }
}
