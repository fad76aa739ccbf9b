//! Removes the attributes that nothing reads, and what only computes those.
//!
//! `Aggregate[sum(a), max(b)]` over `Scan[a, b, c]`, of which only the sum is read, becomes
//! `Aggregate[sum(a)]` over `Scan[a]`. Groups and lists always stay, since they decide the number of rows.
//!
//! A left join to a unique key goes too if nothing reads its right side.

use std::collections::HashSet;
use std::sync::Arc;

use tributary_ir::{Aggregate, Attribute, Fragment, Join, JoinKind, Operator, Scan, Unnest};

use crate::constraints::matches_at_most_once;

pub(crate) fn prune(tree: &Fragment, wanted: &[Attribute]) -> Fragment {
    keep(tree, &mut wanted.iter().map(|attribute| attribute.name().clone()).collect())
}

/// How a `WithScan` tells its `With` that a column is wanted. No attribute has such a name.
fn request(id: usize, number: usize) -> String {
    format!("with {id}.{number}")
}

/// Leaves `wanted` as it found it, but for each [`request`]. A copy for each operator would make
/// pruning quadratic.
fn keep(tree: &Fragment, wanted: &mut HashSet<String>) -> Fragment {
    let is_wanted = |attribute: &Attribute| wanted.contains(attribute.name().as_str());
    let operator = match tree.operator.as_ref() {
        Operator::Scan(scan) => {
            let (table, copy) = (Arc::clone(&scan.table), Arc::clone(&scan.copy));
            Operator::Scan(Scan { columns: only(&scan.columns, wanted), table, copy, ..*scan })
        }
        Operator::WithScan { id, columns } => {
            // Each scan asks for at least one column, so that its definition stays.
            let mut read = only(columns, wanted);
            read.extend(columns.first().filter(|_| read.is_empty()).cloned());
            wanted.extend(read.iter().map(|(_, number)| request(*id, *number)));
            let columns =
                tree.columns.iter().filter(|it| wanted.contains(it.name())).cloned().collect();
            let operator = Arc::new(Operator::WithScan { id: *id, columns: read });
            return Fragment { operator, inputs: Vec::new(), columns };
        }
        Operator::With { id, columns } => {
            let body = keep(&tree.inputs[0], wanted);
            let read = columns.iter().filter(|(_, number)| wanted.remove(&request(*id, *number)));
            let with = Operator::With { id: *id, columns: read.cloned().collect() };
            if with.keys().is_empty() {
                return body;
            }
            let definition =
                also_wanting(with.reads(), wanted, |wanted| keep(&tree.inputs[1], wanted));
            return Fragment::new(with, vec![body, definition]);
        }
        Operator::Compute(definitions) => Operator::Compute(only(definitions, wanted)),
        Operator::Window(definitions) => Operator::Window(only(definitions, wanted)),
        Operator::Unnest(unnest) => Operator::Unnest(Unnest {
            ordinality: unnest.ordinality.clone().filter(is_wanted),
            ..unnest.clone()
        }),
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
        other if other.as_join().is_some_and(|it| adds_nothing(it, &tree.inputs, is_wanted)) => {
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
    let columns = tree.columns.iter().filter(|it| is_wanted(it)).cloned().collect();
    let inputs =
        also_wanting(operator.reads(), wanted, |wanted| match (&operator, &tree.inputs[..]) {
            (Operator::Apply(_), [left, right]) => {
                let right = keep(right, wanted);
                let outer = right.outer_references();
                let read = left
                    .columns
                    .iter()
                    .map(|it| it.name().as_str())
                    .filter(|it| outer.contains(it));
                let left = also_wanting(read, wanted, |wanted| keep(left, wanted));
                vec![left, right]
            }
            (_, inputs) => inputs.iter().map(|input| keep(input, wanted)).collect(),
        });
    Fragment { columns, inputs, operator: Arc::new(operator) }
}

/// Adds names to `wanted` while `work` runs.
fn also_wanting<'n, T>(
    names: impl IntoIterator<Item = &'n str>,
    wanted: &mut HashSet<String>,
    work: impl FnOnce(&mut HashSet<String>) -> T,
) -> T {
    let added: Vec<_> =
        names.into_iter().filter(|name| wanted.insert((*name).to_owned())).collect();
    let result = work(wanted);
    for name in added {
        wanted.remove(name);
    }
    result
}

/// Whether the join gives each left row once, and nothing that is wanted besides.
fn adds_nothing(join: &Join, sides: &[Fragment], is_wanted: impl Fn(&Attribute) -> bool) -> bool {
    let [left, right] = sides else { return false };
    let is_unread = || !right.columns.iter().any(&is_wanted);
    match &join.kind {
        JoinKind::Mark(mark) => !is_wanted(mark),
        JoinKind::Inner => join.conditions.is_empty() && right.has_exactly_one_row() && is_unread(),
        JoinKind::Left => {
            is_unread()
                && (right.has_at_most_one_row() || matches_at_most_once(join, [left, right]))
        }
        _ => false,
    }
}

fn only<T: Clone>(pairs: &[(Attribute, T)], wanted: &HashSet<String>) -> Vec<(Attribute, T)> {
    pairs
        .iter()
        .filter(|(attribute, _)| wanted.contains(attribute.name().as_str()))
        .cloned()
        .collect()
}
