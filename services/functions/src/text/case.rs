//! Letter case as in the locale C.UTF-8, where each character maps to exactly one: `ß` stays `ß`.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef, StringArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, Like};
use itertools::Itertools;
use regex_automata::meta::Regex;

use crate::call::Call;

pub(super) fn upper(call: &Call) -> Result<ArrayRef> {
    convert(call, <[u8]>::to_ascii_uppercase, capital)
}

pub(super) fn lower(call: &Call) -> Result<ArrayRef> {
    convert(call, <[u8]>::to_ascii_lowercase, small)
}

pub(crate) fn lowered(texts: &ArrayRef) -> Result<ArrayRef> {
    let arguments = &[Arc::clone(texts).into()];
    lower(&Call { arguments, rows: texts.len(), return_type: &DataType::Utf8 })
}

/// `ILIKE` as `LIKE` over lower case. Arrow's `ILIKE` folds differently: `İ` does not match `i`.
pub fn case_folded(like: Like) -> Result<Expr> {
    let [text, pattern] = [like.expr, like.pattern].map(|it| crate::call("lower", vec![*it]));
    Ok(Expr::Like(Like::new(like.negated, text?.into(), pattern?.into(), like.escape_char, false)))
}

pub(super) fn initcap(call: &Call) -> Result<ArrayRef> {
    let texts = call.texts(0)?;
    call.write_rows(|row, output| {
        let mut is_in_word = false;
        texts.at(row).chars().try_for_each(|letter| {
            let converted = if is_in_word { small(letter) } else { capital(letter) };
            is_in_word = letter.is_alphabetic() || is_digit(letter);
            output.push_char(converted)
        })
    })
}

/// A digit of any script, but not such a sign as `½`.
fn is_digit(letter: char) -> bool {
    static DIGIT: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"\d").ok());
    letter.is_ascii_digit()
        || letter.is_numeric() && DIGIT.as_ref().is_some_and(|it| it.is_match(&letter.to_string()))
}

fn convert(
    call: &Call,
    ascii: fn(&[u8]) -> Vec<u8>,
    unicode: impl Fn(char) -> char,
) -> Result<ArrayRef> {
    let texts = call.text(0)?;
    let (offsets, start) = (texts.value_offsets(), texts.value_offsets()[0]);
    let bytes = &texts.value_data()[start as usize..offsets[texts.len()] as usize];
    if bytes.is_ascii() {
        let offsets = OffsetBuffer::new(offsets.iter().map(|it| it - start).collect());
        let converted = StringArray::try_new(offsets, ascii(bytes).into(), texts.nulls().cloned());
        return Ok(Arc::new(converted?));
    }
    call.write_rows(|row, output| {
        texts.value(row).chars().try_for_each(|letter| output.push_char(unicode(letter)))
    })
}

fn capital(letter: char) -> char {
    // Greek letters with an iota subscript have a one-character capital as well as a two-character
    // one.
    let distance = match letter {
        'ᾀ'..='ᾇ' | 'ᾐ'..='ᾗ' | 'ᾠ'..='ᾧ' => 8,
        'ᾳ' | 'ῃ' | 'ῳ' => 9,
        _ => return letter.to_uppercase().exactly_one().unwrap_or(letter),
    };
    char::from_u32(u32::from(letter) + distance).unwrap_or(letter)
}

pub(crate) fn small(letter: char) -> char {
    letter.to_lowercase().next().unwrap_or(letter)
}
