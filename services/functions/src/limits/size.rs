//! The bytes that values would take if they were copied, whatever buffers they share.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, OffsetSizeTrait, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ColumnarValue;

/// Whether every value of the type is of the same small size.
pub(super) fn is_fixed(data_type: &DataType) -> bool {
    data_type.is_primitive() || matches!(data_type, DataType::Boolean | DataType::Null)
}

pub fn bytes_of(array: &dyn Array, rows: Range<usize>) -> usize {
    fn spanned<O: OffsetSizeTrait>(offsets: &[O], rows: &Range<usize>) -> Range<usize> {
        offsets[rows.start].as_usize()..offsets[rows.end].as_usize()
    }
    let count = rows.len();
    let text = |bytes: Range<usize>| count * size_of::<i32>() + bytes.len();
    let nested = |values: &dyn Array, at| count * size_of::<i32>() + bytes_of(values, at);
    let viewed = |views: &[u128]| {
        views[rows.clone()].iter().map(|it| size_of::<u128>() + *it as u32 as usize).sum()
    };
    match array.data_type() {
        DataType::Utf8 => text(spanned(array.as_string::<i32>().value_offsets(), &rows)),
        DataType::LargeUtf8 => text(spanned(array.as_string::<i64>().value_offsets(), &rows)),
        DataType::Binary => text(spanned(array.as_binary::<i32>().value_offsets(), &rows)),
        DataType::LargeBinary => text(spanned(array.as_binary::<i64>().value_offsets(), &rows)),
        DataType::Utf8View => viewed(array.as_string_view().views()),
        DataType::BinaryView => viewed(array.as_binary_view().views()),
        DataType::FixedSizeBinary(bytes) => count * *bytes as usize,
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            nested(lists.values(), spanned(lists.value_offsets(), &rows))
        }
        DataType::LargeList(_) => {
            let lists = array.as_list::<i64>();
            nested(lists.values(), spanned(lists.value_offsets(), &rows))
        }
        DataType::FixedSizeList(_, length) => {
            let at = rows.start * *length as usize..rows.end * *length as usize;
            bytes_of(array.as_fixed_size_list().values(), at)
        }
        DataType::Map(..) => {
            nested(array.as_map().entries(), spanned(array.as_map().value_offsets(), &rows))
        }
        DataType::Struct(_) => {
            array.as_struct().columns().iter().map(|it| bytes_of(it, rows.clone())).sum()
        }
        DataType::Dictionary(..) => {
            let values = array.as_any_dictionary().values();
            count * (bytes_of(values, 0..values.len()) / values.len().max(1))
        }
        fixed if is_fixed(fixed) => count * fixed.primitive_width().unwrap_or(1),
        _ => count * (array.get_buffer_memory_size() / array.len().max(1)),
    }
}

pub fn batch_bytes(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(|it| bytes_of(it, 0..it.len())).sum()
}

/// No row of the columns takes more than this.
pub fn widest_row<'a>(columns: impl IntoIterator<Item = &'a ArrayRef>) -> usize {
    let widest = |array: &ArrayRef| match array.as_string_opt::<i32>() {
        Some(texts) => texts.offsets().lengths().max().map(|it| it + size_of::<i32>()),
        None if is_fixed(array.data_type()) => Some(bytes_of(array, 0..1)),
        None => (0..array.len()).map(|row| bytes_of(array, row..row + 1)).max(),
    };
    columns.into_iter().filter_map(widest).sum()
}

/// Of all the rows of an array, or of a constant once.
pub(super) fn value_bytes(value: &ColumnarValue) -> usize {
    match value {
        ColumnarValue::Array(array) => bytes_of(array, 0..array.len()),
        ColumnarValue::Scalar(value) => scalar_bytes(value),
    }
}

pub(crate) fn scalar_bytes(value: &ScalarValue) -> usize {
    match value {
        ScalarValue::List(it) => bytes_of(it.as_ref(), 0..1),
        ScalarValue::LargeList(it) => bytes_of(it.as_ref(), 0..1),
        ScalarValue::Struct(it) => bytes_of(it.as_ref(), 0..1),
        _ if let Some(text) = value.try_as_str() => text.map_or(0, str::len),
        _ => value.data_type().primitive_width().unwrap_or(value.size() - size_of_val(value)),
    }
}

/// Of a value for each of `rows`, so of a constant that many times.
pub(super) fn expanded_bytes(value: &ColumnarValue, rows: usize) -> usize {
    match value {
        ColumnarValue::Scalar(_) => value_bytes(value).saturating_mul(rows),
        ColumnarValue::Array(_) => value_bytes(value),
    }
}
