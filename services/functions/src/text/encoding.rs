//! Between bytes and text: literals of `bytea`, `encode` and `decode`, and character sets.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::DataType::{Binary, Int64, Utf8};
use datafusion::common::{Result, exec_datafusion_err, exec_err, not_impl_err};
use datafusion::functions::encoding;
use itertools::Itertools;

use super::bytes::{BYTES, Bytes, write_bytes};
use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::AsReplaced;
use crate::parameter::{INTEGER, TEXT};
use crate::rows::Output;

/// How many bytes make one line of base64.
const BASE64_LINE_BYTES: usize = 57;

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new("bytea_input").overload(&[TEXT], Binary, |call| {
            let texts = call.texts(0)?;
            write_bytes(call, |row, output| literal(texts.at(row), output))
        }),
        Function::replacing(encoding::encode()).overload(&[BYTES, TEXT], AsReplaced, encode),
        Function::replacing(encoding::decode()).overload(&[TEXT, TEXT], AsReplaced, decode),
        Function::new("convert_from").overload(&[BYTES, TEXT], Utf8, convert_from),
        Function::new("convert_to").overload(&[TEXT, TEXT], Binary, convert_to),
        Function::new("bits_as_integer").overload(&[TEXT, INTEGER, INTEGER], Int64, bits),
    ]
}

fn literal(text: &str, output: &mut Vec<u8>) -> Result<()> {
    match text.strip_prefix("\\x") {
        Some(digits) => read_hex(digits, output),
        None => read_escaped(text, output),
    }
}

fn is_space(letter: char) -> bool {
    matches!(letter, ' ' | '\t' | '\n' | '\r')
}

fn read_hex(text: &str, output: &mut Vec<u8>) -> Result<()> {
    let mut letters = text.chars();
    while let Some(first) = letters.find(|it| !is_space(*it)) {
        match first.to_digit(16).zip(letters.next().and_then(|it| it.to_digit(16))) {
            Some((high, low)) => output.push((high * 16 + low) as u8),
            None => return exec_err!("{text:.100} is not pairs of hexadecimal digits"),
        }
    }
    Ok(())
}

fn read_escaped(text: &str, output: &mut Vec<u8>) -> Result<()> {
    let mut rest = text.as_bytes();
    loop {
        let (byte, length) = match *rest {
            [] => return Ok(()),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
                ((a - b'0') * 64 + (b - b'0') * 8 + (c - b'0'), 4)
            }
            [b'\\', ..] => {
                return exec_err!(
                    "in bytea, a backslash goes before another or three octal digits"
                );
            }
            [byte, ..] => (byte, 1),
        };
        output.push(byte);
        rest = &rest[length..];
    }
}

fn write_digits(byte: u8, shifts: &[u8], radix: u32, output: &mut Output) -> Result<()> {
    let digit = |shift: &u8| char::from_digit(u32::from(byte >> shift) % radix, radix);
    shifts.iter().filter_map(digit).try_for_each(|it| output.push_char(it))
}

fn unknown_format<T>(name: &str) -> Result<T> {
    exec_err!("the encoding {name:?} is unknown; write hex, base64 or escape")
}

fn encode(call: &Call) -> Result<ArrayRef> {
    let (bytes, formats) = (Bytes::of(call, 0)?, call.texts(1)?);
    call.write_rows(|row, output| {
        let (bytes, is) = (bytes.at(row), |name| formats.at(row).eq_ignore_ascii_case(name));
        match formats.at(row) {
            _ if is("hex") => {
                bytes.iter().try_for_each(|it| write_digits(*it, &[4, 0], 16, output))
            }
            _ if is("base64") => bytes.chunks(BASE64_LINE_BYTES).try_for_each(|line| {
                output.push(&STANDARD.encode(line))?;
                output.push(if line.len() == BASE64_LINE_BYTES { "\n" } else { "" })
            }),
            _ if is("base64pad") => output.push(&STANDARD.encode(bytes)),
            _ if is("escape") => bytes.iter().try_for_each(|&byte| match byte {
                b'\\' => output.push("\\\\"),
                1..0x80 => output.push_char(byte.into()),
                _ => output.push("\\").and_then(|()| write_digits(byte, &[6, 3, 0], 8, output)),
            }),
            other => unknown_format(other),
        }
    })
}

fn decode(call: &Call) -> Result<ArrayRef> {
    let (texts, formats) = (call.texts(0)?, call.texts(1)?);
    write_bytes(call, |row, output| {
        let (text, is) = (texts.at(row), |name| formats.at(row).eq_ignore_ascii_case(name));
        match formats.at(row) {
            _ if is("hex") => read_hex(text, output),
            _ if is("escape") => read_escaped(text, output),
            _ if is("base64") || is("base64pad") => STANDARD_NO_PAD
                .decode_vec(text.replace(is_space, "").trim_end_matches('='), output)
                .map_err(|why| exec_datafusion_err!("the text is not base64: {why}")),
            other => unknown_format(other),
        }
    })
}

/// Whether a character set is Latin-1. The only other one is UTF-8.
fn is_latin1(name: &str) -> Result<bool> {
    match name.to_ascii_lowercase().replace(['-', '_'], "").as_str() {
        "utf8" | "unicode" | "sqlascii" => Ok(false),
        "latin1" | "iso88591" => Ok(true),
        _ => not_impl_err!("the character set {name:?}; only UTF8 and LATIN1 are converted"),
    }
}

fn convert_from(call: &Call) -> Result<ArrayRef> {
    let (bytes, sets) = (Bytes::of(call, 0)?, call.texts(1)?);
    call.write_rows(|row, output| match is_latin1(sets.at(row))? {
        true => bytes.at(row).iter().try_for_each(|it| output.push_char((*it).into())),
        false => match str::from_utf8(bytes.at(row)) {
            Ok(text) => output.push(text),
            Err(why) => exec_err!("the bytes are not UTF-8: {why}"),
        },
    })
}

fn convert_to(call: &Call) -> Result<ArrayRef> {
    let (texts, sets) = (call.texts(0)?, call.texts(1)?);
    write_bytes(call, |row, output| {
        let byte = |it| u8::try_from(it).map_err(|_| exec_datafusion_err!("LATIN1 has no {it:?}"));
        match is_latin1(sets.at(row))? {
            true => *output = texts.at(row).chars().map(byte).try_collect()?,
            false => output.extend(texts.at(row).bytes()),
        }
        Ok(())
    })
}

/// `text::bit(length)` as an integer that has `width` bits. The length is at most the width.
fn bits(call: &Call) -> Result<ArrayRef> {
    let (texts, lengths, widths) = (call.texts(0)?, call.integers(1)?, call.integers(2)?);
    call.map_rows::<Int64Array, _>(|row| {
        let text = texts.at(row);
        let (digits, size) = match text.strip_prefix(['x', 'X']) {
            Some(digits) => (digits, 4),
            None => (text.strip_prefix(['b', 'B']).unwrap_or(text), 1),
        };
        let digits: Option<Vec<_>> = digits.chars().map(|it| it.to_digit(1 << size)).collect();
        let digits = digits.ok_or_else(|| exec_datafusion_err!("{text:.100} is no bit string"))?;
        let bits = digits.iter().flat_map(|it| (0..size).rev().map(move |at| (it >> at) & 1));
        let bits = bits.chain(std::iter::repeat(0)).take(lengths.at(row).clamp(0, 64) as usize);
        let value = bits.fold(0_i64, |value, bit| (value << 1) | i64::from(bit));
        Ok(Some(if widths.at(row) == 32 { i64::from(value as i32) } else { value }))
    })
}

#[cfg(test)]
mod tests {
    use crate::samples::texts;

    #[test]
    fn a_literal_never_has_more_bytes_than_its_text() {
        let pieces = ["\\x", "\\", "\\\\", "0", "37", "8", "fF", " ", "é"];
        let read = texts(&pieces).filter(|text| {
            let mut bytes = Vec::new();
            let is_read = super::literal(text, &mut bytes).is_ok();
            assert!(bytes.len() <= text.len(), "{text}");
            is_read
        });
        assert!(read.count() > 300);
    }
}
