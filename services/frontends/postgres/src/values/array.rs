//! Arrays in binary form. Ours are lists of lists, and PostgreSQL's have dimensions.

use std::ops::Range;

use bytes::{Buf, BufMut};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, ListArray};
use itertools::Itertools;
use pgwire::api::Type;
use tributary_functions::{positions, print};
use tributary_session::PgType;

use super::binary::{each, write_part};
use super::input::binary_as_text;
use super::{Codec, invalid_binary};
use crate::error::{Error, Result};

pub(super) const MAX_DIMENSIONS: usize = 6;

pub(super) fn element(of: &Type) -> Option<Type> {
    match *of {
        Type::INT2_VECTOR => Some(Type::INT2),
        Type::OID_VECTOR => Some(Type::OID),
        _ => PgType::from(of.clone()).element().map(|it| it.base),
    }
}

/// The catalog's arrays that count from 0, and print as `1 2 3`.
pub(super) fn is_vector(of: &Type) -> bool {
    matches!(*of, Type::INT2_VECTOR | Type::OID_VECTOR)
}

pub(super) fn vector_texts(values: &ArrayRef) -> Result<BinaryArray> {
    let spaced = |text: &str| text.trim_matches(['{', '}']).replace(',', " ");
    Ok(print(values)?.iter().map(|it| it.map(spaced)).collect())
}

impl Codec<'_> {
    pub(super) fn binary_arrays(&self, lists: &ListArray, of: &Type) -> Result<BinaryArray> {
        let element = element(of).ok_or_else(Error::result_changed)?;
        let levels =
            std::iter::successors(Some(lists), |it| it.values().as_list_opt()).collect_vec();
        let elements = self.binary(levels[levels.len() - 1].values(), &element)?;
        each(lists, |row, output| {
            let (lengths, range) = shape(&levels, row).ok_or_else(|| {
                Error::unsupported(
                    "the binary form of an array whose inner arrays differ in length",
                )
            })?;
            let lengths = if range.is_empty() && !is_vector(of) { &[][..] } else { &lengths };
            output.put_i32(lengths.len() as i32);
            output.put_i32(range.clone().any(|at| elements.is_null(at)).into());
            output.put_u32(element.oid());
            for length in lengths {
                output.put_i32(*length as i32);
                output.put_i32((!is_vector(of)).into());
            }
            range.for_each(|at| write_part(output, &elements, at));
            Ok(())
        })
    }
}

/// The length of each of a row's dimensions, and where its elements are. `None` if it is ragged.
fn shape(levels: &[&ListArray], row: usize) -> Option<(Vec<usize>, Range<usize>)> {
    let (mut lengths, mut range) = (Vec::new(), row..row + 1);
    for level in levels {
        if range.is_empty() {
            break;
        }
        let length = |at| level.is_valid(at).then(|| positions(level, at).len());
        lengths.push(range.clone().map(length).all_equal_value().ok()??);
        range = positions(level, range.start).start..positions(level, range.end - 1).end;
    }
    Some((lengths, range))
}

/// The text of an array that was sent in binary form. Its lower bounds are dropped.
pub(super) fn read(mut bytes: &[u8], of: &Type, element: &Type) -> Result<String> {
    let mut number = || bytes.try_get_i32().map_err(|_| invalid_binary(of));
    let (dimensions, _has_nulls, _element) = (number()?, number()?, number()?);
    if !(0..=MAX_DIMENSIONS as i32).contains(&dimensions) {
        return Err(invalid_binary(of));
    }
    let mut length = || usize::try_from((number()?, number()?).0).map_err(|_| invalid_binary(of));
    let lengths: Vec<_> = (0..dimensions).map(|_| length()).try_collect()?;
    let mut text = String::new();
    match lengths.is_empty() || lengths.contains(&0) {
        true => text.push_str("{}"),
        false => read_level(&mut bytes, &lengths, element, &mut text)?,
    }
    if bytes.is_empty() { Ok(text) } else { Err(invalid_binary(of)) }
}

fn read_level(
    bytes: &mut &[u8],
    lengths: &[usize],
    element: &Type,
    text: &mut String,
) -> Result<()> {
    let Some((length, inner)) = lengths.split_first() else {
        match read_part(bytes).ok_or_else(|| invalid_binary(element))? {
            Some(value) => text.push_str(&quoted(&binary_as_text(value, element)?)),
            None => text.push_str("NULL"),
        }
        return Ok(());
    };
    for at in 0..*length {
        text.push(if at == 0 { '{' } else { ',' });
        read_level(bytes, inner, element, text)?;
    }
    text.push('}');
    Ok(())
}

/// A value after its length. The inner `None` is NULL.
pub(super) fn read_part<'a>(bytes: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    match bytes.try_get_i32().ok()? {
        -1 => Some(None),
        length => bytes.split_off(..usize::try_from(length).ok()?).map(Some),
    }
}

pub(super) fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}
