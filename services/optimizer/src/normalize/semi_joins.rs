//! Turns a subquery that is a condition of a filter into a semi join.
//!
//! Before: `Filter found` over `Apply mark found`
//! After: `Apply semi`
//!
//! The mark is the boolean column that holds the subquery's result. `NOT found` becomes an anti
//! join. Under `OR` the mark stays, but it need not tell unknown from false. None of these rewrites
//! applies if anything else reads the mark.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction_owned;
use itertools::Itertools;
use tributary_ir::{Attribute, Fragment, JoinKind, Operator, column};

pub(super) fn found(tree: Fragment, outputs: &[Attribute]) -> Result<Fragment> {
    let read = tree.nodes().into_iter().flat_map(|node| node.operator.reads());
    let readers =
        read.chain(outputs.iter().map(|it| it.name().as_str())).map(str::to_owned).counts();
    rewritten(tree, &readers)
}

fn rewritten(tree: Fragment, readers: &HashMap<String, usize>) -> Result<Fragment> {
    let mut tree = tree.map_inputs(|input| rewritten(input, readers))?;
    let Operator::Filter(predicates) = Arc::make_mut(&mut tree.operator) else { return Ok(tree) };
    let mut predicates = predicates.drain(..).flat_map(split_conjunction_owned).collect();
    Ok(absorbed(tree.inputs.remove(0), &mut predicates, readers).filter(predicates))
}

/// Turns the subqueries at the top of the tree into semi or anti joins where possible, and removes
/// from `predicates` the conditions that those joins replace.
fn absorbed(
    tree: Fragment,
    predicates: &mut Vec<Expr>,
    readers: &HashMap<String, usize>,
) -> Fragment {
    if !matches!(*tree.operator, Operator::Apply(_) | Operator::Filter(_) | Operator::Compute(_)) {
        return tree;
    }
    let (mut operator, mut inputs) = tree.into_parts();
    if let Operator::Apply(apply) = &mut operator
        && let JoinKind::Mark(mark) = &apply.join.kind
        && readers.get(mark.name()) == Some(&1)
        && let Some(at) = predicates.iter().position(|it| reads(it, mark))
    {
        let is_positive = is_positive(&predicates[at], mark);
        let kind = match &predicates[at] {
            Expr::Column(_) => Some(JoinKind::Semi),
            Expr::Not(operand) if **operand == column(mark) => Some(JoinKind::Anti),
            _ => None,
        };
        apply.is_three_valued &= !is_positive;
        if let Some(kind) = kind {
            apply.join.kind = kind;
            predicates.remove(at);
        }
    }
    let left = absorbed(inputs.remove(0), predicates, readers);
    inputs.insert(0, left);
    Fragment::new(operator, inputs)
}

fn reads(expr: &Expr, mark: &Attribute) -> bool {
    expr.column_refs().iter().any(|it| it.name == *mark.name())
}

/// Whether the mark appears only under `AND` and `OR`.
fn is_positive(predicate: &Expr, mark: &Attribute) -> bool {
    match predicate {
        Expr::BinaryExpr(it) if it.op.is_logic_operator() => {
            is_positive(&it.left, mark) && is_positive(&it.right, mark)
        }
        Expr::Column(_) => true,
        other => !reads(other, mark),
    }
}
