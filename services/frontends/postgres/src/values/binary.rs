//! The binary form of a result's values.

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder, StructArray};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Float32Type, Float64Type, Int16Type, Int32Type,
    Int64Type, Time64MicrosecondType, TimestampMicrosecondType, UInt32Type,
};
use itertools::Itertools;
use pgwire::api::Type;
use tributary_functions::time::intervals;

use super::{Codec, EPOCH_DAYS, EPOCH_MICROS, array, invalid_text, out_of_range, range, textual};
use crate::error::{Error, Result};

/// The bytes that `write` appends, for each row in which `values` is not NULL.
pub(super) fn each(
    values: &dyn Array,
    mut write: impl FnMut(usize, &mut BytesMut) -> Result<()>,
) -> Result<BinaryArray> {
    let (mut all, mut one) = (BinaryBuilder::with_capacity(values.len(), 0), BytesMut::new());
    for row in 0..values.len() {
        one.clear();
        let is_valid = values.is_valid(row);
        if is_valid {
            write(row, &mut one)?;
        }
        all.append_option(is_valid.then_some(&one));
    }
    Ok(all.finish())
}

/// A part of an array, a record or a range, after its length.
pub(super) fn write_part(output: &mut BytesMut, parts: &BinaryArray, at: usize) {
    if parts.is_null(at) {
        return output.put_i32(-1);
    }
    output.put_i32(parts.value_length(at));
    output.put_slice(parts.value(at));
}

fn fixed<T: ArrowPrimitiveType, const N: usize>(
    values: &ArrayRef,
    of: &Type,
    bytes: impl Fn(T::Native) -> Option<[u8; N]>,
) -> Result<BinaryArray> {
    let values = values.as_primitive::<T>();
    each(values, |row, output| {
        output.put_slice(&bytes(values.value(row)).ok_or_else(|| out_of_range(of))?);
        Ok(())
    })
}

impl Codec<'_> {
    /// `values` have been conformed to the type.
    pub(super) fn binary(&self, values: &ArrayRef, of: &Type) -> Result<BinaryArray> {
        match values.data_type() {
            DataType::Boolean => {
                Ok(values.as_boolean().iter().map(|it| it.map(|it| [u8::from(it)])).collect())
            }
            DataType::Int16 => fixed::<Int16Type, _>(values, of, |it| Some(it.to_be_bytes())),
            DataType::Int32 => fixed::<Int32Type, _>(values, of, |it| Some(it.to_be_bytes())),
            DataType::Int64 => fixed::<Int64Type, _>(values, of, |it| Some(it.to_be_bytes())),
            DataType::UInt32 => fixed::<UInt32Type, _>(values, of, |it| Some(it.to_be_bytes())),
            DataType::Float32 => fixed::<Float32Type, _>(values, of, |it| Some(it.to_be_bytes())),
            DataType::Float64 => fixed::<Float64Type, _>(values, of, |it| Some(it.to_be_bytes())),
            DataType::Time64(_) => {
                fixed::<Time64MicrosecondType, _>(values, of, |it| Some(it.to_be_bytes()))
            }
            DataType::Date32 => fixed::<Date32Type, _>(values, of, |it| {
                Some(it.checked_sub(EPOCH_DAYS)?.to_be_bytes())
            }),
            DataType::Timestamp(..) => fixed::<TimestampMicrosecondType, _>(values, of, |it| {
                Some(it.checked_sub(EPOCH_MICROS)?.to_be_bytes())
            }),
            DataType::Interval(_) | DataType::Duration(_) => {
                let spans = intervals(values)?;
                each(values, |row, output| {
                    let span = spans[row].unwrap_or_default();
                    output.put_i64(span.nanoseconds / 1000);
                    output.put_i32(span.days);
                    output.put_i32(span.months);
                    Ok(())
                })
            }
            DataType::Binary => Ok(values.as_binary().clone()),
            DataType::List(_) => self.binary_arrays(values.as_list(), of),
            DataType::Struct(_) => self.binary_records(values.as_struct()),
            DataType::Utf8 if array::element(of).is_none() => {
                let texts = values.as_string::<i32>();
                if let Some(bound) = range::bound_type(of) {
                    return each(texts, |row, output| {
                        self.write_range(texts.value(row), &bound, output)
                    });
                }
                let Some(write) = textual::writer(of)? else { return Ok(texts.clone().into()) };
                each(texts, |row, output| {
                    write(texts.value(row), output)
                        .ok_or_else(|| invalid_text(texts.value(row), of))
                })
            }
            _ if values.logical_null_count() == values.len() => {
                Ok(BinaryArray::new_null(values.len()))
            }
            _ => Err(Error::result_changed()),
        }
    }

    fn binary_records(&self, rows: &StructArray) -> Result<BinaryArray> {
        let oid = |name: &String| name.parse().ok().and_then(Type::from_oid).unwrap_or(Type::TEXT);
        let types = rows.fields().iter().map(|it| oid(it.name())).collect_vec();
        let fields: Vec<_> =
            rows.columns().iter().zip(&types).map(|(it, of)| self.binary(it, of)).try_collect()?;
        each(rows, |row, output| {
            output.put_i32(fields.len() as i32);
            for (values, of) in fields.iter().zip(&types) {
                output.put_u32(of.oid());
                write_part(output, values, row);
            }
            Ok(())
        })
    }
}
