//! The escapes of JSON's strings.

use std::borrow::Cow;

use datafusion::common::{Result, exec_datafusion_err, exec_err};

/// The letter that follows a backslash, and the control character that the two stand for.
pub(super) const CONTROLS: [(char, char); 5] =
    [('b', '\u{8}'), ('f', '\u{c}'), ('n', '\n'), ('r', '\r'), ('t', '\t')];

/// Escapes only what must be, so equal strings have equal text.
pub(super) fn quote(mut text: &str, out: &mut String) {
    out.push('"');
    while let Some(at) = text.bytes().position(|it| matches!(it, b'"' | b'\\' | ..b' ')) {
        let special = char::from(text.as_bytes()[at]);
        out.push_str(&text[..at]);
        out.push('\\');
        match CONTROLS.iter().find(|it| it.1 == special) {
            Some((letter, _)) => out.push(*letter),
            None if special < ' ' => out.push_str(&format!("u{:04x}", u32::from(special))),
            None => out.push(special),
        }
        text = &text[at + 1..];
    }
    out.push_str(text);
    out.push('"');
}

pub(super) fn quoted(text: &str) -> String {
    let mut out = String::new();
    quote(text, &mut out);
    out
}

/// What the text between a string's quotes stands for.
pub(super) fn unescaped(mut written: &str) -> Result<Cow<'_, str>> {
    if !written.contains('\\') {
        return Ok(written.into());
    }
    let mut text = String::with_capacity(written.len());
    while let Some((plain, escape)) = written.split_once('\\') {
        let mut letters = escape.chars();
        let letter = letters.next().unwrap_or('\\');
        written = letters.as_str();
        text.push_str(plain);
        text.push(match letter {
            'u' => unicode(&mut written, four_digits)?,
            _ => CONTROLS.iter().find(|it| it.0 == letter).map_or(letter, |it| it.1),
        });
    }
    Ok((text + written).into())
}

/// Reads the character that follows `\u`. It takes two such escapes if the first is a surrogate.
pub(super) fn unicode(rest: &mut &str, code: fn(&mut &str) -> Option<u32>) -> Result<char> {
    let mut read = || match code(rest)? {
        high @ 0xD800..0xDC00 => {
            *rest = rest.strip_prefix("\\u")?;
            let low = code(rest).filter(|it| (0xDC00..0xE000).contains(it))?;
            char::from_u32(0x10000 + ((high & 0x3FF) << 10) + (low & 0x3FF))
        }
        other => char::from_u32(other),
    };
    match read() {
        Some('\0') => exec_err!("the escape \\u0000 cannot be converted to text"),
        other => other.ok_or_else(|| {
            exec_datafusion_err!("invalid input in a JSON string: a \\u escape is no character")
        }),
    }
}

pub(super) fn four_digits(rest: &mut &str) -> Option<u32> {
    hexadecimal(rest, 4)
}

pub(super) fn hexadecimal(rest: &mut &str, length: usize) -> Option<u32> {
    let (digits, after) = rest.split_at_checked(length)?;
    *rest = after;
    u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
}
