//! String functions that DataFusion lacks, or computes differently from PostgreSQL.

mod bytes;
mod case;
mod encoding;
mod format;
mod pad;
mod quote;
pub(crate) mod search;
mod unicode;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int32Array, StringArray};
use datafusion::arrow::compute::is_null;
use datafusion::arrow::datatypes::DataType::{self, Utf8};
use datafusion::arrow::datatypes::Int32Type;
use datafusion::common::{Result, exec_err, not_impl_err};
use datafusion::functions::string;
use datafusion::functions::unicode::initcap;

pub use case::case_folded;
pub(crate) use case::{lowered, small};
pub use quote::{identifier as quote_identifier, keywords};

use crate::array::{LIST, lists, with_elements};
use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::AsReplaced;
use crate::parameter::{ANY, BOOLEAN, INTEGER, Parameter, TEXT};
use crate::print::print;

const NAME_BYTES: usize = 63;

const INT4: Parameter = |it| (it == &DataType::Int32).then_some(DataType::Int32);
const CAST_TO_TEXT: Parameter = |it| TEXT(it).or(Some(Utf8));
/// Only booleans, bytes and rows print differently from their casts to text.
const PRINTED: Parameter =
    |it| match matches!(it, DataType::Boolean | DataType::Struct(_)) || it.is_binary() {
        true => Some(it.clone()),
        false => CAST_TO_TEXT(it),
    };

pub(crate) fn functions() -> Vec<Function> {
    let own = vec![
        Function::replacing(string::upper()).keeping_hooks().overload(
            &[TEXT],
            AsReplaced,
            case::upper,
        ),
        Function::replacing(string::lower()).keeping_hooks().overload(
            &[TEXT],
            AsReplaced,
            case::lower,
        ),
        Function::replacing(initcap()).overload(&[TEXT], AsReplaced, case::initcap),
        Function::replacing(string::split_part()).overload(
            &[TEXT, TEXT, INTEGER],
            AsReplaced,
            split_part,
        ),
        Function::replacing(string::to_hex()).overload(&[INT4], AsReplaced, to_hex),
        Function::new("format").overload(&[TEXT], Utf8, format::format).variadic(PRINTED),
        Function::new("quote_ident").overload(&[TEXT], Utf8, quote::quote_ident),
        Function::new("quote_literal").overload(&[CAST_TO_TEXT], Utf8, quote::quote_literal),
        Function::new("quote_nullable").overload(&[CAST_TO_TEXT], Utf8, quote::quote_nullable),
        Function::new("format_array").overload(&[TEXT, LIST], Utf8, format::format_array),
        Function::new("print_value")
            .overload(&[ANY], Utf8, |call| Ok(Arc::new(print(&call.array(0)?)?))),
        Function::new("cut_elements").overload(
            &[LIST, INTEGER, BOOLEAN],
            DataType::new_list(Utf8, true),
            cut_elements,
        ),
        Function::new("as_name").overload(&[TEXT], Utf8, as_name),
        Function::new("as_char").overload(&[TEXT], Utf8, as_char),
        Function::new("num_nulls")
            .overload(&[ANY], DataType::Int32, |call| count_nulls(call, true))
            .variadic(ANY),
        Function::new("num_nonnulls")
            .overload(&[ANY], DataType::Int32, |call| count_nulls(call, false))
            .variadic(ANY),
    ];
    [own, bytes::functions(), encoding::functions(), pad::functions(), unicode::functions()]
        .into_iter()
        .flatten()
        .collect()
}

/// The text is split from its start even for a position from its end, in case delimiters overlap.
fn split_part(call: &Call) -> Result<ArrayRef> {
    let (texts, delimiters, positions) = (call.texts(0)?, call.texts(1)?, call.integers(2)?);
    call.write_rows(|row, output| {
        let (text, delimiter, position) = (texts.at(row), delimiters.at(row), positions.at(row));
        let distance = position.unsigned_abs() as usize;
        let part = match position {
            0 => return exec_err!("the field position of split_part must not be zero"),
            _ if delimiter.is_empty() => (distance == 1).then_some(text),
            1.. => text.split(delimiter).nth(distance - 1),
            _ => {
                let index = text.split(delimiter).count().checked_sub(distance);
                index.and_then(|index| text.split(delimiter).nth(index))
            }
        };
        output.push(part.unwrap_or_default())
    })
}

/// A negative `int` has 32 bits, where DataFusion would widen it first.
fn to_hex(call: &Call) -> Result<ArrayRef> {
    let numbers = call.primitive::<Int32Type>(0)?;
    call.map_rows::<StringArray, _>(|row| Ok(Some(format!("{:x}", numbers.value(row)))))
}

/// A cast to `varchar(n)[]`, or to `char(n)[]`, which also loses its padding.
fn cut_elements(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let Some(elements) = lists.values().as_string_opt::<i32>() else {
        return not_impl_err!("a limit on the length of text in an array of several dimensions");
    };
    let length = call.integers(1)?.at(0) as usize;
    let is_padded = call.constant(2) == Some(&true.into());
    let cut = elements.iter().map(|text| {
        let text = text?;
        let text = text.char_indices().nth(length).map_or(text, |(end, _)| &text[..end]);
        Some(if is_padded { text.trim_end_matches(' ') } else { text })
    });
    with_elements(&lists, Arc::new(cut.collect::<StringArray>()))
}

/// A cast to `name`.
fn as_name(call: &Call) -> Result<ArrayRef> {
    let texts = call.texts(0)?;
    call.write_rows(|row, output| {
        output.push(&texts.at(row)[..texts.at(row).floor_char_boundary(NAME_BYTES)])
    })
}

/// A cast to `"char"`, which is one byte.
fn as_char(call: &Call) -> Result<ArrayRef> {
    let texts = call.texts(0)?;
    call.write_rows(|row, output| match texts.at(row).as_bytes() {
        [] => Ok(()),
        [b'\\', _, _, _] | [0x80..=0xff, ..] => not_impl_err!("a \"char\" that is not plain ASCII"),
        [first, ..] => output.push_char((*first).into()),
    })
}

fn count_nulls(call: &Call, are_null: bool) -> Result<ArrayRef> {
    let mut counts = vec![0; call.rows];
    for position in 0..call.arguments.len() {
        let nulls = is_null(&call.unexpanded(position)?)?;
        for (row, count) in counts.iter_mut().enumerate() {
            *count += i32::from(nulls.value(row % nulls.len()) == are_null);
        }
    }
    Ok(Arc::new(Int32Array::from(counts)))
}
