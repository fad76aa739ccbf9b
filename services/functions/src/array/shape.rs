//! The bounds of arrays, and parts of them. An array of several dimensions is a list of lists.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int32Array, ListArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::functions_nested::{dimension, length};

use super::layout::gather;
use super::{FLAT, LIST, element_type, from_lengths, lists, positions};
use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::{AsReplaced, Of};
use crate::parameter::INTEGER;

pub(super) fn functions() -> [Function; 6] {
    [
        Function::replacing(length::array_length_udf()).overload(
            &[LIST, INTEGER],
            AsReplaced,
            upper,
        ),
        Function::new("array_upper").overload(&[LIST, INTEGER], DataType::Int32, upper),
        Function::new("array_lower").overload(&[LIST, INTEGER], DataType::Int32, one),
        Function::replacing(dimension::array_ndims_udf()).overload(&[FLAT], AsReplaced, one),
        Function::new("array_between")
            .overload(&[LIST, INTEGER, INTEGER], Of(|it| it[0].clone()), between)
            .variadic(INTEGER),
        Function::new("trim_array").overload(&[LIST, INTEGER], Of(|it| it[0].clone()), trim),
    ]
}

/// The lists of each dimension. Each level's lists are the elements of the level before.
fn levels(array: &ArrayRef) -> Result<Vec<ListArray>> {
    let mut levels = vec![lists(array)?];
    while let Some(last) = levels.last().filter(|it| element_type(&it.value_type()).is_some()) {
        levels.push(lists(last.values())?);
    }
    Ok(levels)
}

/// An empty array has no dimensions, and so no bounds.
fn bound(call: &Call, of_length: fn(i32) -> i32) -> Result<ArrayRef> {
    let (levels, dimensions) = (levels(&call.array(0)?)?, call.integers_or(1, 1)?);
    call.map_rows::<Int32Array, _>(|row| {
        let mut first = row;
        let lengths = levels.iter().map_while(|level| {
            let own = positions(level, first);
            first = own.start;
            (!own.is_empty()).then_some(own.len() as i32)
        });
        Ok(lengths.zip(1..).find(|it| it.1 == dimensions.at(row)).map(|it| of_length(it.0)))
    })
}

fn upper(call: &Call) -> Result<ArrayRef> {
    bound(call, |length| length)
}

fn one(call: &Call) -> Result<ArrayRef> {
    bound(call, |_| 1)
}

/// `array[first:last]…`, clamped to the array's bounds. It is empty if any dimension is empty.
fn between(call: &Call) -> Result<ArrayRef> {
    let levels = levels(&call.array(0)?)?;
    let bounds =
        (1..call.arguments.len()).map(|at| call.integers(at)).collect::<Result<Vec<_>>>()?;
    let (bounds, _) = bounds.as_chunks::<2>();
    let depth = bounds.len().min(levels.len());
    let (mut lengths, mut taken) = (vec![Vec::new(); depth], Vec::new());
    for row in call.complete_rows()? {
        let Some(row) = row else {
            lengths[0].push(None);
            continue;
        };
        let (mut kept, mut own) = (vec![row], Vec::new());
        for (level, [first, last]) in levels.iter().zip(bounds) {
            let (first, last) = (first.at(row).max(1) as usize, last.at(row).max(0) as usize);
            let part = |at: &usize| positions(level, *at).take(last).skip(first - 1);
            own.push(kept.iter().map(|at| Some(part(at).len())).collect::<Vec<_>>());
            kept = kept.iter().flat_map(part).collect();
        }
        if kept.is_empty() || bounds.len() > depth {
            lengths[0].push(Some(0));
        } else {
            lengths.iter_mut().zip(own).for_each(|(all, own)| all.extend(own));
            taken.extend(kept);
        }
    }
    let elements = gather(levels[depth - 1].values(), std::iter::once(Some(taken.into_iter())))?;
    lengths.iter().try_rfold(Arc::clone(elements.values()), |elements, lengths| {
        Ok(Arc::new(from_lengths(elements, lengths)?) as ArrayRef)
    })
}

fn trim(call: &Call) -> Result<ArrayRef> {
    let (lists, counts) = (lists(&call.array(0)?)?, call.integers(1)?);
    let kept = |row| match (positions(&lists, row), usize::try_from(counts.at(row))) {
        (all, Ok(count)) if count <= all.len() => Ok(all.start..all.end - count),
        (all, _) => exec_err!("trim_array can take off from 0 to {} elements", all.len()),
    };
    let rows = call.complete_rows()?.map(|row| row.map(kept).transpose());
    Ok(Arc::new(gather(lists.values(), rows.collect::<Result<Vec<_>>>()?.into_iter())?))
}
