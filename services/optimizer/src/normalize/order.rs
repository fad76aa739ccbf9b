//! Moves each sort to the operators that depend on its order, and drops the sort if none does.
//!
//! Before: `Limit 3` over `Filter` over `Sort by x`
//! After: `Sort by x` over `Limit 3 by x` over `Filter`
//!
//! Row order matters to the client, to a limit, and to order-sensitive aggregates and windows. A
//! join, a union or a grouping discards the order. Unnested rows have the order of their list.

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Attribute, Definition, Fragment, JoinKind, Operator, SortKey, Unnest};

type Order = Vec<SortKey>;

const ORDERED_AGGREGATES: [&str; 5] =
    ["array_agg", "first_value", "last_value", "nth_value", "string_agg"];
/// Window functions that are given their input's order. They ignore peers, so an added `ORDER BY`
/// is safe. Functions such as `rank` would stop treating all rows as peers.
const ORDERED_WINDOWS: [&str; 4] = ["lag", "lead", "ntile", "row_number"];

pub(super) fn sorted_where_seen(tree: Fragment) -> Result<Fragment> {
    if !tree.any(&|it| matches!(it, Operator::Sort(_) | Operator::Unnest(_))) {
        return Ok(tree);
    }
    let (tree, order) = unsorted(tree);
    Ok(if order.is_empty() { tree } else { tree.then(Operator::Sort(order)) })
}

fn ascending(attribute: &Attribute) -> SortKey {
    SortKey { attribute: attribute.clone(), ascending: true, nulls_first: false }
}

/// The tree without its sorts, and the order that its rows are meant to have.
fn unsorted(tree: Fragment) -> (Fragment, Order) {
    let (mut operator, inputs) = tree.into_parts();
    let (mut inputs, mut orders): (Vec<_>, Vec<_>) = inputs.into_iter().map(unsorted).unzip();
    let mut order = orders.first_mut().map(std::mem::take).unwrap_or_default();
    // Whether the input is ordered or has at most one row. If so, the order of the rows that each
    // input row produces can be appended to the input's order.
    let extends = !order.is_empty() || inputs.first().is_some_and(Fragment::has_at_most_one_row);
    match &mut operator {
        Operator::Sort(keys) => {
            let input = inputs.remove(0);
            let ties = ordinalities(&input).into_iter().map(ascending);
            let order = keys.drain(..).chain(ties).unique_by(|it| it.attribute.clone()).collect();
            return (input, order);
        }
        Operator::Window(calls) if !order.is_empty() => {
            let (mut ordered, others): (Vec<_>, Vec<_>) =
                calls.drain(..).partition(takes_input_order);
            ordered.iter_mut().for_each(|it| give_order(it, &order));
            let windows = [ordered, others].into_iter().filter(|it| !it.is_empty());
            return (windows.map(Operator::Window).fold(inputs.remove(0), Fragment::then), order);
        }
        Operator::Limit(limit) => limit.order.clone_from(&order),
        Operator::Unnest(unnest) if extends => {
            order.extend(unnest.ordinality.iter().map(ascending))
        }
        Operator::Apply(apply)
            if extends && matches!(apply.join.kind, JoinKind::Inner | JoinKind::Left) =>
        {
            order.extend(orders.pop().unwrap_or_default());
        }
        Operator::Aggregate(tributary_ir::Aggregate { functions, .. })
        | Operator::GroupingSets(tributary_ir::GroupingSets { functions, .. }) => {
            functions
                .iter_mut()
                .filter(|it| takes_input_order(it))
                .for_each(|it| give_order(it, &order));
            order.clear();
        }
        Operator::Shared { columns, .. }
            if !order.iter().all(|it| columns.contains(&it.attribute)) =>
        {
            columns.extend(order.iter().map(|it| it.attribute.clone()));
            *columns = columns.drain(..).unique().collect();
        }
        Operator::Join(_) | Operator::Union(_) | Operator::Recursive(_) => order.clear(),
        _ => {}
    }
    (Fragment::new(operator, inputs), order)
}

fn takes_input_order((_, function): &Definition) -> bool {
    match function {
        Expr::AggregateFunction(call) => {
            ORDERED_AGGREGATES.contains(&call.func.name())
                && call.params.order_by.is_empty()
                && !call.params.distinct
        }
        Expr::WindowFunction(call) => {
            let (name, frame) = (call.fun.name(), &call.params.window_frame);
            let is_whole = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();
            let depends = ORDERED_WINDOWS.contains(&name) || ORDERED_AGGREGATES.contains(&name);
            let is_aggregate = matches!(
                call.fun,
                datafusion::logical_expr::WindowFunctionDefinition::AggregateUDF(_)
            );
            call.params.order_by.is_empty() && (depends || (is_aggregate && !is_whole))
        }
        _ => false,
    }
}

fn give_order((_, function): &mut Definition, order: &Order) {
    let keys = order.iter().map(SortKey::expr).collect();
    match function {
        Expr::AggregateFunction(call) => call.params.order_by = keys,
        Expr::WindowFunction(call) => call.params.order_by = keys,
        _ => {}
    }
}

/// The ordinality columns of the tree's unnested lists. They break a sort's ties, so that tied rows
/// keep their list order.
fn ordinalities(tree: &Fragment) -> Vec<&Attribute> {
    let all = tree.nodes().into_iter().rev().filter_map(|node| match &*node.operator {
        Operator::Unnest(Unnest { ordinality, .. }) => ordinality.as_ref(),
        _ => None,
    });
    all.filter(|it| tree.has(it.name())).collect()
}
