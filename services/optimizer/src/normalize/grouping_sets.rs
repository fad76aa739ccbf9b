//! Writes grouping sets as one plain aggregate, over a copy of each row for each set.
//!
//! `ROLLUP (a, b)` groups by `set`, `CASE WHEN set IN (0, 1) THEN a END` and
//! `CASE WHEN set = 0 THEN b END`. If the functions allow it, the rows are first grouped by all
//! the keys, which a source can do, and only those groups are copied.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit, when};
use itertools::Itertools;
use tributary_ir::{
    Aggregate, Attributes, Fragment, GroupingSets, JoinKind, Operator, Unnest, column, only_if,
};

use super::empty_groups::with_zeros;
use crate::partial_aggregate::in_two_steps;

pub(super) fn expanded(tree: Fragment, attributes: &mut Attributes) -> Result<Fragment> {
    if !tree.any(&|it| matches!(it, Operator::GroupingSets(_))) {
        return Ok(tree);
    }
    let tree = tree.map_inputs(|input| expanded(input, attributes))?;
    match tree.into_parts() {
        (Operator::GroupingSets(sets), mut inputs) => expand(sets, inputs.remove(0), attributes),
        (operator, inputs) => Ok(Fragment::new(operator, inputs)),
    }
}

fn expand(
    whole: GroupingSets,
    mut input: Fragment,
    attributes: &mut Attributes,
) -> Result<Fragment> {
    let GroupingSets { keys, sets, set, mut functions } = whole;
    let numbers = |test: &dyn Fn(&Vec<usize>) -> bool| {
        (0_i32..).zip(&sets).filter(|(_, it)| test(it)).map(|(number, _)| number).collect_vec()
    };
    let mut results = match in_two_steps(&functions, attributes)?.filter(|_| !keys.is_empty()) {
        Some([parts, merges, results]) => {
            let groups = keys.iter().map(|(_, it)| it.clone()).unique().collect();
            input = input.then(Operator::Aggregate(Aggregate { groups, functions: parts }));
            functions = merges;
            results
        }
        None => with_zeros(&mut functions, attributes)?,
    };

    let own = attributes.like(&set);
    let all = numbers(&|_| true).into_iter().map(ScalarValue::from).collect_vec();
    let all = lit(ScalarValue::List(ScalarValue::new_list_nullable(&all, &DataType::Int32)));
    let copies = Unnest { lists: vec![(own.clone(), all)], ordinality: None, is_outer: false };
    let shown = keys.iter().enumerate().map(|(at, (output, key))| {
        let holders = numbers(&|it| it.contains(&at)).into_iter().map(lit).collect_vec();
        let value = match holders.len() == sets.len() {
            true => column(key),
            false => only_if(&[&column(&own).in_list(holders, false)], &column(key)),
        };
        (output.clone(), value)
    });
    let rows = input.then(Operator::Unnest(copies)).compute(shown.collect());
    let groups = keys.into_iter().map(|(output, _)| output).chain([own.clone()]).collect();
    let mut tree = rows.then(Operator::Aggregate(Aggregate { groups, functions }));

    // An empty grouping set returns one row even if the input has no rows.
    let empty: Vec<Vec<Expr>> =
        numbers(&Vec::is_empty).into_iter().map(|it| vec![lit(it)]).collect();
    let mut number = column(&own);
    if !empty.is_empty() {
        let total = attributes.like(&set);
        let same = vec![number.clone().eq(column(&total))];
        number = when(number.clone().is_null(), column(&total)).otherwise(number)?;
        tree = tree.join(JoinKind::Full, same, Fragment::values(vec![total], empty));
    }
    results.push((set, number));
    Ok(tree.compute(results))
}
