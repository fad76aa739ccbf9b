//! Finding elements, and comparing arrays and rows, in which NULL is a value like any other.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Int32Array, UInt64Array, make_comparator,
};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::compute::kernels::cmp::not_distinct;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::functions_nested::position;

use super::layout::spread;
use super::{SCALARS, as_elements, from_lengths, lists, positions};
use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::AsReplaced;
use crate::parameter::{ANY, INTEGER};

pub(super) fn functions() -> [Function; 3] {
    [
        Function::replacing(position::array_position_udf())
            .overload(&[SCALARS, ANY], AsReplaced, first)
            .unified_by(as_elements)
            .overload(&[SCALARS, ANY, INTEGER], AsReplaced, first)
            .unified_by(|mut types| {
                let start = types.pop();
                Some(as_elements(types)?.into_iter().chain(start).collect())
            }),
        Function::replacing(position::array_positions_udf())
            .overload(&[SCALARS, ANY], AsReplaced, all)
            .unified_by(as_elements),
        Function::new("compare_nested").overload(&[ANY, ANY], DataType::Int32, compare),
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
    let firsts = found(call)?.enumerate().map(|(row, found)| match found {
        Some(_) if given.as_ref().is_some_and(|it| it.is_null(row)) => {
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

/// -1, 0 or 1. A NULL inside either operand is greater than any value.
fn compare(call: &Call) -> Result<ArrayRef> {
    let order = make_comparator(&call.array(0)?, &call.array(1)?, SortOptions::new(false, false))?;
    call.map_rows::<Int32Array, _>(|row| Ok(Some(order(row, row) as i32)))
}
