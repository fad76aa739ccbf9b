//! Aggregates one input of a join early, so that fewer of its rows leave their engine.
//!
//! ```text
//! Aggregate by name: sum(total)          Aggregate by name: sum(part)
//!   Join id = customer            =>       Join id = customer
//!     customers                              customers
//!     orders                                 Aggregate by customer: part = sum(total)
//!                                              orders
//! ```
//!
//! The early aggregate groups by everything else that is read from its input, so each of its rows
//! joins exactly as all the rows it stands for would. That is unsafe for `DISTINCT` aggregates, for
//! arguments from two inputs, and on a side that an outer join fills with NULLs unless the argument
//! is a plain column: `count(*)` and `sum(coalesce(x, 1))` must also see the filled rows.

use std::collections::HashSet;

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use tributary_ir::{Aggregate, Definition, Fragment, JoinKind, Operator};

use super::steps::{Splittable, Steps};
use tributary_ir::Attributes;

/// The same aggregate in two steps, if one input of its joins holds every argument.
pub(super) fn split(
    whole: &Splittable<'_>,
    table_rows: &dyn Fn(&Fragment) -> u64,
    attributes: &mut Attributes,
) -> Result<Option<Fragment>> {
    let Splittable { aggregate, calls, input, .. } = whole;
    let arguments = aggregate.functions.iter().flat_map(|(_, function)| function.column_refs());
    let arguments: Vec<&str> = arguments.map(|it| it.name.as_str()).collect();
    let ignores_filled_rows =
        calls.iter().all(|call| matches!(call.params.args.as_slice(), [Expr::Column(_)]));
    let mut finder =
        Finder { arguments, table_rows, ignores_filled_rows, read: HashSet::new(), joins: 0 };
    finder.read.extend(aggregate.groups.iter().map(|group| group.name().as_str()));
    let Some(path) = finder.path(input).filter(|_| finder.joins > 0 && !calls.is_empty()) else {
        return Ok(None);
    };

    let mut steps = Steps::new(attributes);
    for ((result, _), call) in aggregate.functions.iter().zip(calls) {
        steps.add(call, result)?;
    }
    let early = aggregated_at(input, &path, &finder.read, steps.parts());
    Ok(early.map(|early| steps.finish(whole, early)))
}

/// Looks for the input of the joins that holds every argument.
struct Finder<'a> {
    arguments: Vec<&'a str>,
    table_rows: &'a dyn Fn(&Fragment) -> u64,
    ignores_filled_rows: bool,
    /// What the operators on the way read.
    read: HashSet<&'a str>,
    joins: usize,
}

impl<'a> Finder<'a> {
    /// The child to take at each step down.
    fn path(&mut self, tree: &'a Fragment) -> Option<Vec<usize>> {
        let sides: &[usize] = match tree.operator.as_ref() {
            Operator::Join(join) => match join.kind {
                JoinKind::Inner => &[0, 1],
                JoinKind::Left if self.ignores_filled_rows => &[0, 1],
                JoinKind::Full => return None,
                _ => &[0],
            },
            Operator::Filter(predicates)
                if has_join(tree) && !predicates.iter().any(Expr::is_volatile) =>
            {
                &[0]
            }
            Operator::Compute(values)
                if has_join(tree) && !values.iter().any(|it| it.1.is_volatile()) =>
            {
                &[0]
            }
            _ => return Some(Vec::new()),
        };
        let holds_all = |side: &&usize| {
            self.arguments
                .iter()
                .all(|name| tree.inputs[**side].columns.iter().any(|it| it.name() == name))
        };
        // Without arguments any side will do, and the largest gains most.
        let side = *sides
            .iter()
            .filter(holds_all)
            .max_by_key(|side| (self.table_rows)(&tree.inputs[**side]))?;
        self.read.extend(tree.operator.reads());
        self.joins += usize::from(tree.inputs.len() > 1);
        Some([vec![side], self.path(&tree.inputs[side])?].concat())
    }
}

fn has_join(tree: &Fragment) -> bool {
    match tree.operator.as_ref() {
        Operator::Join(_) => true,
        Operator::Filter(_) | Operator::Compute(_) => tree.inputs.iter().any(has_join),
        _ => false,
    }
}

fn aggregated_at(
    tree: &Fragment,
    path: &[usize],
    read: &HashSet<&str>,
    functions: Vec<Definition>,
) -> Option<Fragment> {
    let Some((side, rest)) = path.split_first() else {
        let groups = tree.columns.iter().filter(|it| read.contains(it.name().as_str()));
        let early = Aggregate { groups: groups.cloned().collect(), functions };
        // Without groups it would make a row out of none.
        return (!early.groups.is_empty())
            .then(|| Fragment::new(Operator::Aggregate(early), vec![tree.clone()]));
    };
    let mut inputs = tree.inputs.clone();
    inputs[*side] = aggregated_at(&inputs[*side], rest, read, functions)?;
    Some(Fragment::new(tree.operator.as_ref().clone(), inputs))
}
