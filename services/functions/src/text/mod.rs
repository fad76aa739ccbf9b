//! String functions that DataFusion lacks, or computes otherwise than PostgreSQL.

mod case;
mod format;
mod quote;
pub(crate) mod search;

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::datatypes::DataType::{self, Utf8};
use datafusion::arrow::datatypes::Int32Type;
use datafusion::common::{Result, exec_err};
use datafusion::functions::{string, unicode};

pub(crate) use case::small;

use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::AsReplaced;
use crate::parameter::{INTEGER, Parameter, TEXT};

const INT4: Parameter = |it| (it == &DataType::Int32).then_some(DataType::Int32);
const CAST_TO_TEXT: Parameter = |it| TEXT(it).or(Some(Utf8));
/// Only booleans and bytes print otherwise than their casts to text.
const PRINTED: Parameter = |it| match it == &DataType::Boolean || it.is_binary() {
    true => Some(it.clone()),
    false => CAST_TO_TEXT(it),
};

pub(crate) fn functions() -> Vec<Function> {
    vec![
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
        Function::replacing(unicode::initcap()).overload(&[TEXT], AsReplaced, case::initcap),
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
    ]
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
