//! `percentile_cont`, `percentile_disc` and `mode`, as functions of the array of a group's values.
//!
//! `mode() WITHIN GROUP (ORDER BY x DESC)` is `array_mode(array_agg(x), true)`. So `array_agg` does
//! the grouping, filtering and spilling, and several percentiles of one column share its array.

use std::cmp::{Ordering, Reverse};
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, ListArray, UInt32Array, make_comparator,
};
use datafusion::arrow::compute::{SortOptions, sort_to_indices, take};
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Float64Type, IntervalMonthDayNanoType, IntervalUnit,
};
use datafusion::common::{Result, exec_err};

use crate::array::{self, element_type};
use crate::call::Call;
use crate::cast::strictly;
use crate::function::Function;
use crate::function::Returns::Of;
use crate::parameter::{BOOLEAN, DOUBLE, Parameter};
use crate::time::{interpolated, intervals, length_of, spans_as};

const SORTABLE: Parameter = |it| element_type(it).map(|_| it.clone());

const CONTINUOUS: Parameter = |it| match element_type(it)? {
    DataType::Float32 | DataType::Float64 | DataType::Duration(_) => Some(it.clone()),
    DataType::Interval(IntervalUnit::MonthDayNano) => Some(it.clone()),
    other => Some(DataType::new_list(DOUBLE(other)?, true)),
};

/// One fraction or an array of them.
const FRACTIONS: Parameter = |it| match element_type(it) {
    Some(element) => Some(DataType::new_list(DOUBLE(element)?, true)),
    None if it.is_string() => Some(DataType::Float64),
    None => DOUBLE(it),
};

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new("array_mode").overload(&[SORTABLE, BOOLEAN], Of(result_type), mode),
        Function::new("array_percentile_disc").overload(
            &[SORTABLE, BOOLEAN, FRACTIONS],
            Of(result_type),
            discrete,
        ),
        Function::new("array_percentile_cont").overload(
            &[CONTINUOUS, BOOLEAN, FRACTIONS],
            Of(result_type),
            continuous,
        ),
    ]
}

fn result_type(types: &[DataType]) -> DataType {
    let element = element_type(&types[0]).cloned().unwrap_or(DataType::Null);
    match types.get(2).and_then(element_type) {
        Some(_) => DataType::new_list(element, true),
        None => element,
    }
}

fn is_descending(call: &Call) -> Result<impl Fn(usize) -> bool> {
    let flags = call.array(1)?;
    Ok(move |row| flags.as_boolean().value(row))
}

/// The groups, with values that sort as they should. Arrow orders intervals by their fields.
fn sort_keys(groups: &ListArray) -> Result<ListArray> {
    let Some(spans) = groups.values().as_primitive_opt::<IntervalMonthDayNanoType>() else {
        return Ok(groups.clone());
    };
    let lengths = Arc::new(spans.unary::<_, Decimal128Type>(length_of));
    Ok(array::with_elements(groups, lengths)?.as_list().clone())
}

/// Where in `groups.values()` a group's values are, in order and without the NULLs.
fn sorted(groups: &ListArray, row: usize, descending: bool) -> Result<Vec<u32>> {
    let (values, start) = (groups.value(row), groups.value_offsets()[row] as u32);
    let count = values.len() - values.logical_null_count();
    if count == 0 {
        return Ok(Vec::new());
    }
    let order = sort_to_indices(&values, Some(SortOptions::new(descending, false)), None)?;
    Ok(order.values().iter().take(count).map(|it| start + it).collect())
}

fn mode(call: &Call) -> Result<ArrayRef> {
    let (groups, is_descending) = (array::lists(&call.array(0)?)?, is_descending(call)?);
    let keys = sort_keys(&groups)?;
    let compare = make_comparator(keys.values(), keys.values(), SortOptions::default())?;
    let positions = call.map_rows::<UInt32Array, _>(|row| {
        let order = sorted(&keys, row, is_descending(row))?;
        let runs = order.chunk_by(|a, b| compare(*a as usize, *b as usize).is_eq());
        Ok(runs.min_by_key(|run| Reverse(run.len())).map(|run| run[0]))
    })?;
    Ok(take(groups.values(), &positions, None)?)
}

fn discrete(call: &Call) -> Result<ArrayRef> {
    let (groups, is_descending) = (array::lists(&call.array(0)?)?, is_descending(call)?);
    let keys = sort_keys(&groups)?;
    percentiles(
        call,
        |row| sorted(&keys, row, is_descending(row)),
        |_, order, fraction| {
            Ok(order[((fraction * order.len() as f64).ceil() as usize).saturating_sub(1)])
        },
        |positions| Ok(take(groups.values(), &UInt32Array::from(positions), None)?),
    )
}

fn continuous(call: &Call) -> Result<ArrayRef> {
    let groups = array::lists(&call.array(0)?)?;
    let of = groups.value_type();
    if of.is_temporal() {
        let by_length = |a: &_, b: &_| length_of(*a).cmp(&length_of(*b));
        let spans = intervals(groups.values())?;
        return interpolating(call, &groups, &spans, by_length, interpolated, |it| {
            spans_as(it, &of)
        });
    }
    let doubles = strictly(groups.values(), &DataType::Float64)?;
    interpolating(
        call,
        &groups,
        &doubles.as_primitive::<Float64Type>().iter().collect::<Vec<_>>(),
        f64::total_cmp,
        |from, to, fraction| Ok(from + fraction * (to - from)),
        |results| strictly(&(Arc::new(Float64Array::from(results)) as _), &of),
    )
}

/// `all` are the values of all the groups.
fn interpolating<T: Copy>(
    call: &Call,
    groups: &ListArray,
    all: &[Option<T>],
    order: impl Fn(&T, &T) -> Ordering,
    between: impl Fn(T, T, f64) -> Result<T>,
    finish: impl Fn(Vec<Option<T>>) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let is_descending = is_descending(call)?;
    percentiles(
        call,
        |row| Ok(all[array::positions(groups, row)].iter().flatten().copied().collect()),
        |row, values, fraction| {
            let (position, is_reversed) =
                (fraction * (values.len() - 1) as f64, is_descending(row));
            let compare = |a: &T, b: &T| if is_reversed { order(b, a) } else { order(a, b) };
            let (_, &mut before, later) = values.select_nth_unstable_by(position as usize, compare);
            match later.iter().copied().min_by(compare) {
                Some(after) if position.fract() > 0.0 => between(before, after, position.fract()),
                _ => Ok(before),
            }
        },
        finish,
    )
}

/// Picks a result from each group for each of its fractions. `pick` never gets an empty group.
fn percentiles<T>(
    call: &Call,
    group: impl Fn(usize) -> Result<Vec<T>>,
    pick: impl Fn(usize, &mut [T], f64) -> Result<T>,
    finish: impl Fn(Vec<Option<T>>) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let given = call.array(2)?;
    let is_single = !given.data_type().is_nested();
    let lists = array::lists(&strictly(&given, &DataType::new_list(DataType::Float64, true))?)?;
    let fractions = lists.values().as_primitive::<Float64Type>();
    if let Some(wrong) = fractions.iter().flatten().find(|it| !(0.0..=1.0).contains(it)) {
        return exec_err!("the percentile {wrong} is not between 0 and 1");
    }
    let (mut results, mut lengths) = (Vec::new(), Vec::new());
    for row in 0..call.rows {
        let mut values = group(row)?;
        let wanted =
            (!values.is_empty() && given.is_valid(row)).then(|| array::positions(&lists, row));
        lengths.push(wanted.as_ref().map(ExactSizeIterator::len));
        match wanted {
            Some(wanted) => {
                for at in wanted {
                    let fraction = fractions.is_valid(at).then(|| fractions.value(at));
                    results.push(fraction.map(|it| pick(row, &mut values, it)).transpose()?);
                }
            }
            None if is_single => results.push(None),
            None => {}
        }
    }
    let results = finish(results)?;
    Ok(if is_single { results } else { Arc::new(array::from_lengths(results, &lengths)?) })
}
