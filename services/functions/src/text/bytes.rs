//! Functions of `bytea`. One that shares its name with a text function has the prefix `bytea_`.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BinaryArray, BinaryBuilder, Int32Array, Int64Array,
};
use datafusion::arrow::datatypes::DataType::{self, Binary, Int32, Int64};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use crate::call::Call;
use crate::cast::strictly;
use crate::function::{Function, Kernel};
use crate::parameter::{INTEGER, Parameter};
use crate::rows::Budget;

/// Text stands for its own bytes.
pub(super) const BYTES: Parameter =
    |it| (it.is_binary() || it.is_string() || it.is_null()).then_some(DataType::Binary);

pub(super) fn functions() -> Vec<Function> {
    let of_two =
        |name, kernel: Kernel| Function::new(name).overload(&[BYTES, BYTES], Binary, kernel);
    vec![
        Function::new("bytea_character_length").alias("bytea_octet_length").overload(
            &[BYTES],
            Int32,
            |call| measure(call, |it| it.len() as i64),
        ),
        Function::new("bytea_bit_length")
            .overload(&[BYTES], Int32, |call| measure(call, |it| it.len() as i64 * 8)),
        Function::new("bit_count").overload(&[BYTES], Int64, |call| {
            measure(call, |bytes| bytes.iter().map(|it| i64::from(it.count_ones())).sum())
        }),
        Function::new("bytea_strpos").overload(&[BYTES, BYTES], Int32, position),
        Function::new("bytea_substr").overloads(2, &[BYTES, INTEGER, INTEGER], Binary, substring),
        Function::new("bytea_overlay").overloads(
            3,
            &[BYTES, BYTES, INTEGER, INTEGER],
            Binary,
            overlay,
        ),
        of_two("bytea_concatenation", concatenation),
        of_two("bytea_btrim", |call| trim(call, true, true)),
        of_two("bytea_ltrim", |call| trim(call, true, false)),
        of_two("bytea_rtrim", |call| trim(call, false, true)),
        Function::new("get_byte").overload(&[BYTES, INTEGER], Int32, |call| get(call, 8)),
        Function::new("get_bit").overload(&[BYTES, INTEGER], Int32, |call| get(call, 1)),
        Function::new("set_byte").overload(&[BYTES, INTEGER, INTEGER], Binary, |call| set(call, 8)),
        Function::new("set_bit").overload(&[BYTES, INTEGER, INTEGER], Binary, |call| set(call, 1)),
    ]
}

/// An argument for every row. A constant is held once.
pub(super) struct Bytes(BinaryArray);

impl Bytes {
    pub(super) fn of(call: &Call, position: usize) -> Result<Self> {
        Ok(Self(strictly(&call.unexpanded(position)?, &Binary)?.as_binary().clone()))
    }

    pub(super) fn at(&self, row: usize) -> &[u8] {
        self.0.value(if self.0.offsets().len() == 2 { 0 } else { row })
    }
}

/// Writes bytes for each row in which no argument is NULL.
pub(super) fn write_bytes(
    call: &Call,
    mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<()>,
) -> Result<ArrayRef> {
    let (mut all, mut bytes, mut budget) = (BinaryBuilder::new(), Vec::new(), Budget::default());
    for row in call.complete_rows()? {
        bytes.clear();
        let written = row.map(|row| write(row, &mut bytes)).transpose()?;
        budget.spend(bytes.len())?;
        all.append_option(written.map(|()| &bytes));
    }
    Ok(Arc::new(all.finish()))
}

fn measure(call: &Call, of: fn(&[u8]) -> i64) -> Result<ArrayRef> {
    let bytes = Bytes::of(call, 0)?;
    call.map_rows::<Int64Array, _>(|row| Ok(Some(of(bytes.at(row)))))
}

fn position(call: &Call) -> Result<ArrayRef> {
    let (wholes, parts) = (Bytes::of(call, 0)?, Bytes::of(call, 1)?);
    call.map_rows::<Int64Array, _>(|row| {
        let found = memchr::memmem::find(wholes.at(row), parts.at(row));
        Ok(Some(found.map_or(0, |at| at as i64 + 1)))
    })
}

/// The bytes from `first` up to but excluding `end`, counted from 1 and clamped to the input.
fn between(bytes: &[u8], first: i64, end: i64) -> &[u8] {
    let index = |position: i64| (position.max(1) as usize - 1).min(bytes.len());
    &bytes[index(first)..index(end.max(first))]
}

fn substring(call: &Call) -> Result<ArrayRef> {
    let (bytes, firsts) = (Bytes::of(call, 0)?, call.integers(1)?);
    let counts = call.integers_or(2, i64::MAX)?;
    write_bytes(call, |row, output| {
        let (first, count) = (firsts.at(row), counts.at(row));
        if count < 0 {
            return exec_err!("the length of a substring must not be negative");
        }
        output.extend(between(bytes.at(row), first, first.saturating_add(count)));
        Ok(())
    })
}

fn overlay(call: &Call) -> Result<ArrayRef> {
    let (wholes, parts, firsts) = (Bytes::of(call, 0)?, Bytes::of(call, 1)?, call.integers(2)?);
    let counts = (call.arguments.len() > 3).then(|| call.integers(3)).transpose()?;
    write_bytes(call, |row, output| {
        let (whole, part, first) = (wholes.at(row), parts.at(row), firsts.at(row));
        if first < 1 {
            return exec_err!("the position of an overlay must be at least 1");
        }
        let count = counts.as_ref().map_or(part.len() as i64, |it| it.at(row));
        let rest = between(whole, first.saturating_add(count), i64::MAX);
        output.extend([between(whole, 1, first), part, rest].concat());
        Ok(())
    })
}

fn concatenation(call: &Call) -> Result<ArrayRef> {
    let (left, right) = (Bytes::of(call, 0)?, Bytes::of(call, 1)?);
    write_bytes(call, |row, output| {
        output.extend(left.at(row).iter().chain(right.at(row)));
        Ok(())
    })
}

fn trim(call: &Call, at_start: bool, at_end: bool) -> Result<ArrayRef> {
    let (wholes, unwanted) = (Bytes::of(call, 0)?, Bytes::of(call, 1)?);
    write_bytes(call, |row, output| {
        let mut is_unwanted = [false; 256];
        unwanted.at(row).iter().for_each(|it| is_unwanted[usize::from(*it)] = true);
        let is_unwanted = |byte: &u8| is_unwanted[usize::from(*byte)];
        output.extend(wholes.at(row).iter().skip_while(|it| at_start && is_unwanted(it)));
        while output.pop_if(|it| at_end && is_unwanted(it)).is_some() {}
        Ok(())
    })
}

/// The byte that holds a field of `width` bits, and how far up in it the field lies.
fn locate(bytes: &[u8], index: i64, width: usize) -> Result<(usize, usize)> {
    let count = bytes.len() * 8 / width;
    let found = usize::try_from(index).ok().filter(|it| *it < count);
    let bit = width
        * found.ok_or_else(|| {
            exec_datafusion_err!("the index {index} is out of range: it must be below {count}")
        })?;
    Ok((bit / 8, bit % 8))
}

fn get(call: &Call, width: usize) -> Result<ArrayRef> {
    let (bytes, indexes) = (Bytes::of(call, 0)?, call.integers(1)?);
    call.map_rows::<Int32Array, _>(|row| {
        let (at, shift) = locate(bytes.at(row), indexes.at(row), width)?;
        Ok(Some((i32::from(bytes.at(row)[at]) >> shift) & ((1 << width) - 1)))
    })
}

fn set(call: &Call, width: usize) -> Result<ArrayRef> {
    let (bytes, indexes, values) = (Bytes::of(call, 0)?, call.integers(1)?, call.integers(2)?);
    write_bytes(call, |row, output| {
        let ((at, shift), value) = (locate(bytes.at(row), indexes.at(row), width)?, values.at(row));
        if width == 1 && !matches!(value, 0 | 1) {
            return exec_err!("a bit must be 0 or 1, and is {value}");
        }
        output.extend(bytes.at(row));
        output[at] = (output[at] & !((u8::MAX >> (8 - width)) << shift)) | ((value as u8) << shift);
        Ok(())
    })
}
