//! Taking Arrow's lists apart and putting them together.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Datum, ListArray, UInt32Array};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_datafusion_err};

use crate::call::Call;
use crate::cast::strictly;
use crate::limits::{bytes_of, expect};

pub fn element_type(data_type: &DataType) -> Option<&DataType> {
    match data_type {
        DataType::List(it) | DataType::LargeList(it) | DataType::FixedSizeList(it, _) => {
            Some(it.data_type())
        }
        _ => None,
    }
}

/// Lists of any layout, as lists whose `values` are their elements and nothing else.
pub fn lists(array: &ArrayRef) -> Result<ListArray> {
    let element = element_type(array.data_type());
    let element = element.ok_or_else(|| exec_datafusion_err!("an array is expected"))?;
    let lists = strictly(array, &DataType::new_list(element.clone(), true))?;
    let lists = lists.as_list::<i32>();
    let rows = || (0..lists.len()).map(|row| lists.is_valid(row).then(|| positions(lists, row)));
    if rows().flatten().map(|it| it.len()).sum::<usize>() == lists.values().len() {
        return Ok(lists.clone());
    }
    gather(lists.values(), rows())
}

/// Where in `lists.values()` one row's elements are.
pub fn positions(lists: &ListArray, row: usize) -> Range<usize> {
    lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize
}

/// Splits `elements` into consecutive lists of the given lengths. `None` makes a NULL list.
pub(crate) fn from_lengths(elements: ArrayRef, lengths: &[Option<usize>]) -> Result<ListArray> {
    let field = Field::new_list_field(elements.data_type().clone(), true);
    let offsets = OffsetBuffer::from_lengths(lengths.iter().map(|it| it.unwrap_or(0)));
    let nulls = lengths.iter().map(Option::is_some).collect();
    Ok(ListArray::try_new(field.into(), offsets, elements, Some(nulls))?)
}

/// Lists of the same lengths, with other elements.
pub fn with_elements(lists: &ListArray, elements: ArrayRef) -> Result<ArrayRef> {
    let field = Field::new_list_field(elements.data_type().clone(), true).into();
    let (offsets, nulls) = (lists.offsets().clone(), lists.nulls().cloned());
    Ok(Arc::new(ListArray::try_new(field, offsets, elements, nulls)?))
}

/// A list for each row, of the elements at its positions.
pub(super) fn gather(
    elements: &ArrayRef,
    rows: impl Iterator<Item = Option<impl Iterator<Item = usize>>>,
) -> Result<ListArray> {
    let (mut taken, mut lengths) = (Vec::new(), Vec::new());
    for row in rows {
        lengths.push(row.map(|positions| positions.map(|at| taken.push(at as u32)).count()));
    }
    from_lengths(take(elements, &UInt32Array::from(taken), None)?, &lengths)
}

/// Each row's value, once for each element of that row's list.
pub(crate) fn repeat(values: &ArrayRef, lists: &ListArray) -> Result<ArrayRef> {
    // A view is repeated without its text.
    let is_view = values.data_type() == &DataType::Utf8View;
    let width = |row| if is_view { size_of::<u128>() } else { bytes_of(values, row..row + 1) };
    let bytes = |row| width(row).saturating_mul(positions(lists, row).len());
    expect((0..lists.len()).map(bytes).fold(0, usize::saturating_add))?;
    let rows = (0..lists.len()).flat_map(|row| positions(lists, row).map(move |_| row as u32));
    Ok(take(values, &UInt32Array::from(rows.collect::<Vec<_>>()), None)?)
}

/// An argument, lined up with the elements of `lists`.
pub(super) fn spread(call: &Call, position: usize, lists: &ListArray) -> Result<Box<dyn Datum>> {
    Ok(match call.constant(position) {
        Some(value) => Box::new(value.to_scalar()?),
        None => Box::new(repeat(&call.array(position)?, lists)?),
    })
}
