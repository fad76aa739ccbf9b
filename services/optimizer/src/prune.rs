//! Removes the attributes that nothing reads, and what only computes those.
//!
//! `Aggregate[sum(a), max(b)]` over `Scan[a, b, c]`, of which only the sum is read, becomes
//! `Aggregate[sum(a)]` over `Scan[a]`. Groups always stay, since they decide the number of rows.

use std::collections::HashSet;
use std::sync::Arc;

use tributary_fragment::{Aggregate, Attribute, Fragment, Join, JoinKind, Operator, Scan};

pub(crate) fn prune(tree: &Fragment, wanted: &[Attribute]) -> Fragment {
    keep(tree, &wanted.iter().map(|attribute| attribute.name().as_str()).collect())
}

fn keep(tree: &Fragment, wanted: &HashSet<&str>) -> Fragment {
    let operator = match tree.operator.as_ref() {
        Operator::Scan(scan) => {
            Operator::Scan(Scan { columns: only(&scan.columns, wanted), ..scan.clone() })
        }
        Operator::Compute(definitions) => Operator::Compute(only(definitions, wanted)),
        Operator::Window(definitions) => Operator::Window(only(definitions, wanted)),
        Operator::Union(outputs) => {
            // With no output left, nothing would say how many branches there are.
            let read = only(outputs, wanted);
            Operator::Union(if read.is_empty() {
                outputs.iter().take(1).cloned().collect()
            } else {
                read
            })
        }
        Operator::Aggregate(Aggregate { groups, functions }) => {
            let mut read = only(functions, wanted);
            if read.is_empty() && groups.is_empty() {
                read.extend(functions.first().cloned());
            }
            Operator::Aggregate(Aggregate { groups: groups.clone(), functions: read })
        }
        Operator::Join(Join { kind: JoinKind::Mark(mark), .. })
            if !wanted.contains(mark.name().as_str()) =>
        {
            return keep(&tree.inputs[0], wanted);
        }
        other => other.clone(),
    };
    if let (Operator::Compute(left) | Operator::Window(left), [input]) =
        (&operator, tree.inputs.as_slice())
        && left.is_empty()
    {
        return keep(input, wanted);
    }
    let needed = wanted.iter().copied().chain(operator.reads()).collect();
    let inputs = tree.inputs.iter().map(|input| keep(input, &needed)).collect();
    let columns = tree.columns.iter().filter(|it| wanted.contains(it.name().as_str()));
    Fragment { columns: columns.cloned().collect(), inputs, operator: Arc::new(operator) }
}

fn only<T: Clone>(pairs: &[(Attribute, T)], wanted: &HashSet<&str>) -> Vec<(Attribute, T)> {
    pairs
        .iter()
        .filter(|(attribute, _)| wanted.contains(attribute.name().as_str()))
        .cloned()
        .collect()
}
