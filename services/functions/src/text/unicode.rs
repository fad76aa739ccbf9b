//! Unicode's normal forms, and escapes for its characters.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::kernels::cmp::eq;
use datafusion::arrow::datatypes::DataType::{Boolean, Utf8};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use unicode_normalization::UnicodeNormalization;

use crate::call::Call;
use crate::function::Function;
use crate::parameter::TEXT;

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new("normalize").overloads(1, &[TEXT, TEXT], Utf8, normalize),
        Function::new("is_normalized").overloads(1, &[TEXT, TEXT], Boolean, |call| {
            Ok(Arc::new(eq(&normalize(call)?, &call.text(0)?)?))
        }),
        Function::new("unistr").overload(&[TEXT], Utf8, |call| {
            let texts = call.texts(0)?;
            call.write_rows(|row, output| {
                let text = texts.at(row);
                output.push(&unescaped(text).ok_or_else(|| {
                    exec_datafusion_err!("there is an invalid Unicode escape in {text:.100}")
                })?)
            })
        }),
    ]
}

fn normalize(call: &Call) -> Result<ArrayRef> {
    let (texts, forms) = (call.texts(0)?, call.texts_or(1, "NFC")?);
    call.write_rows(|row, output| {
        let (text, push) = (texts.at(row), |letter| output.push_char(letter));
        match forms.at(row) {
            "NFC" => text.nfc().try_for_each(push),
            "NFD" => text.nfd().try_for_each(push),
            "NFKC" => text.nfkc().try_for_each(push),
            "NFKD" => text.nfkd().try_for_each(push),
            other => exec_err!("{other} is not a normal form; write NFC, NFD, NFKC or NFKD"),
        }
    })
}

/// It goes through UTF-16, since two escapes may be the halves of one character.
fn unescaped(mut text: &str) -> Option<String> {
    let mut units = Vec::new();
    while let Some((plain, rest)) = text.split_once('\\') {
        units.extend(plain.encode_utf16());
        let (skipped, count) = match rest.bytes().next()? {
            b'\\' => {
                units.push(b'\\'.into());
                text = &rest[1..];
                continue;
            }
            b'u' => (1, 4),
            b'+' => (1, 6),
            b'U' => (1, 8),
            _ => (0, 4),
        };
        let (digits, after) = rest[skipped..].split_at_checked(count)?;
        let code = digits.chars().try_fold(0, |code, it| Some(code * 16 + it.to_digit(16)?))?;
        match u16::try_from(code) {
            Ok(0) => return None,
            Ok(unit) => units.push(unit),
            Err(_) => units.extend_from_slice(char::from_u32(code)?.encode_utf16(&mut [0; 2])),
        }
        text = after;
    }
    units.extend(text.encode_utf16());
    String::from_utf16(&units).ok()
}

#[cfg(test)]
mod tests {
    use crate::samples::texts;

    #[test]
    fn no_escape_gives_a_zero() {
        let pieces = ["\\", "\\u", "\\+", "\\U", "00", "0061", "d83d", "de00", "ffff", "é"];
        let read = texts(&pieces).filter_map(|it| super::unescaped(&it));
        assert!(read.inspect(|it| assert!(!it.contains('\0'))).count() > 300);
    }
}
