//! Gives the values that a file stores the shape that their column has in a lake table today.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, StringArray, StructArray, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Fields, IntervalUnit};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_connector_common::arrow_types::widen;
use tributary_copies::types;
use tributary_lake::{Column, Kind};
use uuid::Uuid;

use crate::options::same_name;

/// The position of a column among a file's fields, or among those of one of its structs.
pub(super) fn find(fields: &Fields, column: &Column) -> Result<Option<usize>, String> {
    let id_of =
        |field: &Field| field.metadata().get(PARQUET_FIELD_ID_META_KEY)?.parse::<i32>().ok();
    if column.id.is_some() && fields.iter().any(|field| id_of(field).is_some()) {
        return Ok(fields.iter().position(|field| id_of(field) == column.id));
    }
    let names = column.stored_names.as_ref();
    let names = names.ok_or("its columns have no field ids, and the table has no name mapping")?;
    let exact = fields.iter().position(|field| names.contains(field.name()));
    // Delta Lake's names ignore letter case. Iceberg's, which stand for ids, do not.
    let alike = || fields.iter().position(|it| names.iter().any(|name| same_name(name, it.name())));
    Ok(exact.or_else(|| alike().filter(|_| column.id.is_none())))
}

/// A column's value in a file that lacks it.
pub(super) fn default_of(column: &Column) -> Result<ScalarValue, String> {
    let data_type = column.kind.data_type();
    let value = match &column.default {
        Some(value) => value.to_scalar(&data_type),
        None => ScalarValue::try_new_null(&data_type).ok(),
    };
    value.ok_or_else(|| format!("the default of {:?} is not of its type", column.name))
}

/// `stored` is the type of `values` with its field ids.
pub(super) fn conform(values: &ArrayRef, stored: &DataType, kind: &Kind) -> Result<ArrayRef> {
    let to = kind.data_type();
    Ok(match (kind, stored, &to) {
        _ if *values.data_type() == DataType::Null => new_null_array(&to, values.len()),
        (Kind::Struct(columns), DataType::Struct(stored), DataType::Struct(fields))
            if let Some(values) = values.as_struct_opt() =>
        {
            let child =
                |column: &Column| match find(stored, column).map_err(DataFusionError::Execution)? {
                    Some(at) => conform(values.column(at), stored[at].data_type(), &column.kind),
                    None => default_of(column)
                        .map_err(DataFusionError::Execution)?
                        .to_array_of_size(values.len()),
                };
            let children = columns.iter().map(|column| hidden_by(values, child(column)?));
            let (children, nulls) = (children.try_collect()?, values.nulls().cloned());
            Arc::new(StructArray::try_new_with_length(
                fields.clone(),
                children,
                nulls,
                values.len(),
            )?)
        }
        (Kind::List(element), DataType::List(stored), DataType::List(field))
            if let Some(lists) = values.as_list_opt::<i32>() =>
        {
            let elements = conform(lists.values(), stored.data_type(), element)?;
            let (offsets, nulls) = (lists.offsets().clone(), lists.nulls().cloned());
            Arc::new(ListArray::try_new(field.clone(), offsets, elements, nulls)?)
        }
        (Kind::Map(kinds), DataType::Map(stored, _), DataType::Map(field, _))
            if let (Some(maps), DataType::Struct(stored), DataType::Struct(pair)) =
                (values.as_map_opt(), stored.data_type(), field.data_type()) =>
        {
            let halves = maps.entries().columns().iter().zip(stored).zip(&kinds[..]);
            let halves =
                halves.map(|((half, stored), kind)| conform(half, stored.data_type(), kind));
            let entries = StructArray::try_new(pair.clone(), halves.try_collect()?, None)?;
            let (offsets, nulls) = (maps.offsets().clone(), maps.nulls().cloned());
            Arc::new(MapArray::try_new(field.clone(), offsets, entries, nulls, false)?)
        }
        (Kind::Uuid, ..) if let Some(bytes) = values.as_binary_opt::<i32>() => {
            let text = |bytes| Uuid::from_slice(bytes).map(|it| it.to_string());
            let texts: Result<StringArray, _> =
                bytes.iter().map(|it| it.map(text).transpose()).collect();
            Arc::new(texts.map_err(|why| exec_datafusion_err!("{why}"))?)
        }
        (_, _, DataType::Interval(IntervalUnit::MonthDayNano))
            if let Some(intervals) = values.as_binary_opt().and_then(types::intervals) =>
        {
            Arc::new(intervals)
        }
        (Kind::Primitive(_), ..) if *values.data_type() == to => values.clone(),
        (Kind::Primitive(_), ..) if converts_exactly(values.data_type(), &to) => {
            cast_with_options(values, &to, &CastOptions { safe: false, ..CastOptions::default() })?
        }
        _ => {
            return exec_err!(
                "it is stored as {}, but the table has it as {to}",
                values.data_type()
            );
        }
    })
}

/// A field is NULL wherever its struct is, since DataFusion takes one without looking at the other.
fn hidden_by(parent: &StructArray, field: ArrayRef) -> Result<ArrayRef> {
    use datafusion::arrow::compute::{is_null, nullif};
    Ok(if parent.null_count() == 0 { field } else { nullif(&field, &is_null(parent)?)? })
}

/// Whether a cast keeps each value's meaning, or else fails.
fn converts_exactly(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    match (from, to) {
        (Timestamp(..) | Date32, Timestamp(..)) | (Time32(_), Time64(_)) | (Binary, Utf8) => true,
        (Utf8, Utf8View | LargeUtf8) => true,
        (Decimal128(_, from), Decimal128(_, to)) => from <= to,
        _ => from.is_integer() && to.is_integer() || widen(from, to).as_ref() == Some(to),
    }
}
