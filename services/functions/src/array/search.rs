//! Finding elements, and comparing arrays and rows, in which NULL is a value like any other.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Int32Array, UInt64Array, make_comparator,
};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::compute::kernels::cmp::not_distinct;
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, exec_err};
use datafusion::functions_nested::{array_has, position};

use super::layout::spread;
use super::{SCALARS, as_elements, common_type, element_type, from_lengths, lists, positions};
use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::{AsReplaced, Of};
use crate::parameter::{ANY, INTEGER};

/// Up to this many elements are found by linear search. For more, a hash set is built.
const MAX_LINEAR_SEARCH: usize = 8;

pub(super) fn functions() -> [Function; 7] {
    [
        Function::replacing(array_has::array_has_all_udf())
            .overload(&[SCALARS, SCALARS], DataType::Boolean, |it| it.in_slices(has_all))
            .unified_by(|types| {
                let common = common_type(element_type(&types[0])?, element_type(&types[1])?)?;
                (!common.is_null()).then(|| vec![DataType::new_list(common, true); 2])
            }),
        Function::replacing(position::array_position_udf())
            .overload(&[SCALARS, ANY], AsReplaced, |it| it.in_slices(first))
            .unified_by(as_elements)
            .overload(&[SCALARS, ANY, INTEGER], AsReplaced, |it| it.in_slices(first))
            .unified_by(|mut types| {
                let start = types.pop();
                Some(as_elements(types)?.into_iter().chain(start).collect())
            }),
        Function::replacing(position::array_positions_udf())
            .overload(&[SCALARS, ANY], AsReplaced, |it| it.in_slices(all))
            .unified_by(as_elements),
        Function::new("greatest_array")
            .overload(&[ANY], Of(|it| it[0].clone()), |call| extreme(call, Ordering::Greater))
            .variadic(ANY),
        Function::new("least_array")
            .overload(&[ANY], Of(|it| it[0].clone()), |call| extreme(call, Ordering::Less))
            .variadic(ANY),
        Function::new("compare_nested").overload(&[ANY, ANY], DataType::Int32, compare),
        Function::new("compare_values").overload(&[ANY, ANY], DataType::Int32, compare_values),
    ]
}

/// Where the sought value is in each row's array, counted from 1.
fn found(call: &Call) -> Result<impl Iterator<Item = Option<Vec<u64>>>> {
    let lists = lists(&call.array(0)?)?;
    let is_sought: BooleanArray = not_distinct(lists.values(), &*spread(call, 1, &lists)?)?;
    Ok((0..call.rows).map(move |row| {
        let matches = positions(&lists, row).zip(1..).filter(|it| is_sought.value(it.0));
        lists.is_valid(row).then(|| matches.map(|it| it.1).collect())
    }))
}

fn first(call: &Call) -> Result<ArrayRef> {
    let starts = call.integers_or(2, 1)?;
    let given = (call.arguments.len() > 2).then(|| call.array(2)).transpose()?;
    let lists = lists(&call.array(0)?)?;
    let firsts = found(call)?.enumerate().map(|(row, found)| match found {
        Some(_)
            if lists.value_length(row) > 0 && given.as_ref().is_some_and(|it| it.is_null(row)) =>
        {
            exec_err!("the position at which array_position starts must not be NULL")
        }
        _ => Ok(found.into_iter().flatten().find(|at| *at as i64 >= starts.at(row))),
    });
    Ok(Arc::new(firsts.collect::<Result<UInt64Array>>()?))
}

fn all(call: &Call) -> Result<ArrayRef> {
    let (mut all, mut lengths) = (Vec::new(), Vec::new());
    for found in found(call)? {
        lengths.push(found.as_ref().map(Vec::len));
        all.extend(found.into_iter().flatten());
    }
    Ok(Arc::new(from_lengths(Arc::new(UInt64Array::from(all)), &lengths)?))
}

/// Replaces DataFusion's function, which says that even a NULL array contains the empty array.
fn has_all(call: &Call) -> Result<ArrayRef> {
    let (wholes, parts) = (lists(&call.array(0)?)?, lists(&call.array(1)?)?);
    let converter = RowConverter::new(vec![SortField::new(wholes.value_type())])?;
    let held = converter.convert_columns(std::slice::from_ref(wholes.values()))?;
    let sought = converter.convert_columns(std::slice::from_ref(parts.values()))?;
    call.map_rows::<BooleanArray, _>(|row| {
        let held = positions(&wholes, row).map(|at| held.row(at));
        let mut sought = positions(&parts, row).map(|at| sought.row(at));
        Ok(Some(if sought.len() <= MAX_LINEAR_SEARCH {
            sought.all(|it| held.clone().any(|own| own == it))
        } else {
            let held: HashSet<_> = held.collect();
            sought.all(|it| held.contains(&it))
        }))
    })
}

/// -1, 0 or 1. A NULL inside either operand is greater than any value.
fn compare(call: &Call) -> Result<ArrayRef> {
    let order = make_comparator(&call.array(0)?, &call.array(1)?, SortOptions::new(false, false))?;
    call.map_rows::<Int32Array, _>(|row| Ok(Some(order(row, row) as i32)))
}

/// -1, 0 or 1, or NULL if either operand is.
fn compare_values(call: &Call) -> Result<ArrayRef> {
    let (left, right) = (call.array(0)?, call.array(1)?);
    let order = make_comparator(&left, &right, SortOptions::default())?;
    let is_known = |row| left.is_valid(row) && right.is_valid(row);
    let orders = (0..call.rows).map(|row| is_known(row).then(|| order(row, row) as i32));
    Ok(std::sync::Arc::new(orders.collect::<Int32Array>()))
}

fn extreme(call: &Call, better: Ordering) -> Result<ArrayRef> {
    (1..call.arguments.len()).try_fold(call.array(0)?, |best, position| {
        let next = call.array(position)?;
        let order = make_comparator(&next, &best, SortOptions::new(false, false))?;
        let wins = |row| next.is_valid(row) && (best.is_null(row) || order(row, row) == better);
        let wins: BooleanArray = (0..call.rows).map(|row| Some(wins(row))).collect();
        Ok(zip(&wins, &next, &best)?)
    })
}
