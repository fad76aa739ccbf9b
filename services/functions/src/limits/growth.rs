//! How large the result of one of DataFusion's functions will be, where it can be many times any one
//! argument. The results of the others are counted once they exist.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, LargeStringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, TimeUnit,
};
use datafusion::common::Result;
use datafusion::logical_expr::ColumnarValue;

use super::size::{bytes_of, expanded_bytes, value_bytes};
use crate::array::element_type;

/// These functions hold each of their arguments once.
pub(super) const JOINING: [&str; 11] = [
    "array_append",
    "array_concat",
    "array_prepend",
    "array_union",
    "arrays_zip",
    "concat",
    "make_array",
    "map",
    "named_struct",
    "overlay",
    "struct",
];
const DAY: i128 = 86_400_000_000_000;
/// Building an array takes an offset or an index for each element, beside its value.
const BYTES_PER_ELEMENT: usize = 8;

pub(super) fn result_bytes(name: &str, arguments: &[ColumnarValue], rows: usize) -> Result<usize> {
    let total =
        |bytes: &dyn Fn(usize) -> usize| (0..rows).map(bytes).fold(0, usize::saturating_add);
    let all = || arguments.iter().map(|it| expanded_bytes(it, rows)).fold(0, usize::saturating_add);
    Ok(match (name, arguments) {
        _ if JOINING.contains(&name) => all(),
        ("concat_ws", [separator, ..]) => {
            all().saturating_add(expanded_bytes(separator, rows).saturating_mul(arguments.len()))
        }
        ("repeat", [text, count]) => {
            let (text, counts) = (Sizes::of(text), integers(count)?);
            total(&|row| text.at(row).saturating_mul(count_at(&counts, row)))
        }
        ("array_repeat", [element, count]) => {
            let (element, counts) = (Sizes::of(element), integers(count)?);
            total(&|row| {
                element.at(row).max(BYTES_PER_ELEMENT).saturating_mul(count_at(&counts, row))
            })
        }
        ("array_resize", [list, count, fill @ ..]) => {
            let (fill, counts) = (fill.first().map(Sizes::of), integers(count)?);
            let null = element_type(&list.data_type()).and_then(DataType::primitive_width);
            let element = |row| fill.as_ref().map(|it| it.at(row)).or(null).unwrap_or(0);
            total(&|row| element(row).max(BYTES_PER_ELEMENT).saturating_mul(count_at(&counts, row)))
        }
        ("array_to_string", [list, parts @ ..])
        | ("array_replace" | "array_replace_all", [list, _, parts @ ..])
        | ("array_replace_n", [list, _, parts @ .., _]) => {
            let (list, parts) = (once(list)?, parts.iter().map(Sizes::of).collect::<Vec<_>>());
            let each = |row| parts.iter().map(|it| it.at(row)).sum::<usize>();
            let is_flat = name != "array_to_string";
            total(&|row| elements(&list, index(&list, row), is_flat).saturating_mul(each(row)))
        }
        ("string_to_array", [text, ..]) => expanded_bytes(text, rows).saturating_mul(2),
        ("replace", [text, from, to]) => replaced(text, from, to, rows)?,
        ("range" | "generate_series", _) => series(arguments, rows)?,
        _ => 0,
    })
}

/// The bytes of an argument in each row.
struct Sizes<'a>(&'a ColumnarValue, usize);

impl<'a> Sizes<'a> {
    fn of(value: &'a ColumnarValue) -> Self {
        Self(value, value_bytes(value))
    }

    /// Leaves out the offset, which repeating a text does not repeat.
    fn at(&self, row: usize) -> usize {
        match self.0 {
            ColumnarValue::Array(values) if values.is_null(row) => 0,
            ColumnarValue::Array(values) => match values.data_type() {
                DataType::Utf8 | DataType::LargeUtf8 => bytes_of(values, row..row + 1) - 4,
                DataType::Utf8View => values.as_string_view().value(row).len(),
                _ => bytes_of(values, row..row + 1),
            },
            ColumnarValue::Scalar(_) => self.1,
        }
    }
}

/// An argument, with a single value if it is a constant.
fn once(value: &ColumnarValue) -> Result<ArrayRef> {
    match value {
        ColumnarValue::Array(values) => Ok(ArrayRef::clone(values)),
        ColumnarValue::Scalar(value) => value.to_array(),
    }
}

fn index(values: &dyn Array, row: usize) -> usize {
    if values.len() == 1 { 0 } else { row }
}

fn integers(value: &ColumnarValue) -> Result<Int64Array> {
    Ok(cast(&once(value)?, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}

fn count_at(counts: &Int64Array, row: usize) -> usize {
    let row = index(counts, row);
    if counts.is_valid(row) { usize::try_from(counts.value(row)).unwrap_or(0) } else { 0 }
}

/// How many elements one row's array has: in its first dimension if `is_flat`, and else in all.
fn elements(lists: &dyn Array, row: usize, is_flat: bool) -> usize {
    let list = match lists.data_type() {
        DataType::List(_) => lists.as_list::<i32>().value(row),
        DataType::LargeList(_) => lists.as_list::<i64>().value(row),
        DataType::FixedSizeList(..) => lists.as_fixed_size_list().value(row),
        _ => return 0,
    };
    if is_flat || element_type(list.data_type()).is_none() {
        return list.len();
    }
    (0..list.len()).map(|row| elements(&list, row, false)).sum()
}

fn replaced(
    text: &ColumnarValue,
    from: &ColumnarValue,
    to: &ColumnarValue,
    rows: usize,
) -> Result<usize> {
    const SMALL_GROWTH: usize = 4;
    let (from_bytes, to) = (Sizes::of(from), Sizes::of(to));
    if (0..rows).all(|row| to.at(row) <= SMALL_GROWTH * from_bytes.at(row).max(1)) {
        return Ok(expanded_bytes(text, rows));
    }
    let texts = |it| -> Result<LargeStringArray> {
        Ok(cast(&once(it)?, &DataType::LargeUtf8)?.as_string().clone())
    };
    let (texts, froms) = (texts(text)?, texts(from)?);
    let bytes = |row: usize| {
        let (text, from) = (texts.value(index(&texts, row)), froms.value(index(&froms, row)));
        let found = if from.is_empty() { 0 } else { text.matches(from).count() };
        (text.len() - found * from.len()).saturating_add(found.saturating_mul(to.at(row)))
    };
    Ok((0..rows).map(bytes).fold(0, usize::saturating_add))
}

/// Of integers, or of dates and timestamps in steps of an interval.
fn series(arguments: &[ColumnarValue], rows: usize) -> Result<usize> {
    let numbers = |value: &ColumnarValue| -> Result<Vec<Option<i128>>> {
        let values = once(value)?;
        let tick = match values.data_type() {
            DataType::Interval(_) => {
                let Some(spans) = values.as_primitive_opt::<IntervalMonthDayNanoType>() else {
                    return Ok(vec![None]);
                };
                let length = |IntervalMonthDayNano { months, days, nanoseconds }| {
                    (i128::from(months) * 28 + i128::from(days)) * DAY + i128::from(nanoseconds)
                };
                return Ok(spans.iter().map(|it| it.map(length)).collect());
            }
            DataType::Date32 => DAY,
            DataType::Timestamp(TimeUnit::Second, _) => 1_000_000_000,
            DataType::Date64 | DataType::Timestamp(TimeUnit::Millisecond, _) => 1_000_000,
            DataType::Timestamp(TimeUnit::Microsecond, _) => 1_000,
            _ => 1,
        };
        Ok(integers(value)?.iter().map(|it| Some(i128::from(it?) * tick)).collect())
    };
    let (firsts, lasts, steps) = match arguments {
        [last] => (vec![Some(0)], numbers(last)?, vec![Some(1)]),
        [first, last] => (numbers(first)?, numbers(last)?, vec![Some(1)]),
        [first, last, step] => (numbers(first)?, numbers(last)?, numbers(step)?),
        _ => return Ok(0),
    };
    let bytes = |row: usize| {
        let at = |all: &[Option<i128>]| *all.get(row).or(all.first())?;
        let count = (at(&lasts)? - at(&firsts)?).checked_div(at(&steps)?)?.max(0);
        Some(usize::try_from(count).unwrap_or(usize::MAX).saturating_mul(BYTES_PER_ELEMENT))
    };
    Ok((0..rows).filter_map(bytes).fold(0, usize::saturating_add))
}
