//! What follows a backslash in a regular expression, and the classes of characters.

use super::options::{Fault, Parsed};

const ALPHANUMERIC: &str = r"\p{Alphabetic}\p{Nd}";
/// The locale does not count non-breaking spaces as spaces.
const SPACE: &str =
    r"\t-\r\x20\x{1680}\x{2000}-\x{2006}\x{2008}-\x{200A}\x{2028}\x{2029}\x{205F}\x{3000}";
const CONTROL: &str = r"\p{Cc}\x{2028}\x{2029}";

pub(super) enum Escape {
    Character(char),
    /// In the regex engines' syntax, with its brackets.
    Class(String),
    /// In the regex engines' syntax.
    Assertion(&'static str),
    BackReference(usize),
}

/// The members of `[:name:]` in the locale C.UTF-8, in the engines' syntax.
pub(super) fn class(name: &str) -> Parsed<String> {
    Ok(match name {
        "alnum" => ALPHANUMERIC.to_owned(),
        "alpha" => format!("[{ALPHANUMERIC}&&[^0-9]]"),
        "ascii" => r"\x00-\x7F".to_owned(),
        "blank" => r"\t\x20".to_owned(),
        "cntrl" => r"\p{Cc}".to_owned(),
        "digit" => "0-9".to_owned(),
        "graph" => format!(r"[^{SPACE}{CONTROL}\p{{Cn}}]"),
        "lower" => r"\p{Lowercase}ǅǈǋǲ".to_owned(),
        "print" => format!(r"[^{CONTROL}\p{{Cn}}]"),
        "punct" => format!(r"[^{ALPHANUMERIC}{SPACE}{CONTROL}\p{{Cn}}]"),
        "space" => SPACE.to_owned(),
        "upper" => r"\p{Uppercase}\p{Lt}".to_owned(),
        "word" => format!("{ALPHANUMERIC}_"),
        "xdigit" => "0-9A-Fa-f".to_owned(),
        _ => return Err(Fault::Invalid("a character class is unknown")),
    })
}

/// A character in the engines' syntax, within brackets or outside them.
pub(super) fn literal(letter: char) -> String {
    match letter.is_ascii_alphanumeric() {
        true => letter.to_string(),
        false => format!(r"\x{{{:X}}}", u32::from(letter)),
    }
}

pub(super) fn next(rest: &mut &str) -> Option<char> {
    let letter = rest.chars().next()?;
    *rest = &rest[letter.len_utf8()..];
    Some(letter)
}

pub(super) fn eat(rest: &mut &str, prefix: &str) -> bool {
    rest.strip_prefix(prefix).map(|after| *rest = after).is_some()
}

/// Reads from `min` to `max` digits.
pub(super) fn number(rest: &mut &str, radix: u32, min: usize, max: usize) -> Option<u32> {
    let count = rest.chars().take(max).take_while(|it| it.is_digit(radix)).count();
    let (digits, after) = rest.split_at(count);
    *rest = after;
    u32::from_str_radix(digits, radix).ok().filter(|_| count >= min)
}

/// `groups` counts the groups opened so far, to distinguish a back-reference from an octal escape.
pub(super) fn read(rest: &mut &str, groups: usize) -> Parsed<Escape> {
    const INVALID: Fault = Fault::Invalid("an escape is unknown or incomplete");
    let coded = |code: Option<u32>| code.and_then(char::from_u32).ok_or(INVALID);
    let shorthand = |name, is_negated: bool| {
        Ok(Escape::Class(format!("[{}{}]", if is_negated { "^" } else { "" }, class(name)?)))
    };
    let whole = *rest;
    let letter = next(rest).ok_or(INVALID)?;
    Ok(Escape::Character(match letter {
        'd' | 'D' => return shorthand("digit", letter == 'D'),
        's' | 'S' => return shorthand("space", letter == 'S'),
        'w' | 'W' => return shorthand("word", letter == 'W'),
        'A' => return Ok(Escape::Assertion(r"\A")),
        'Z' => return Ok(Escape::Assertion(r"\z")),
        'm' => return Ok(Escape::Assertion(r"\b{start}")),
        'M' => return Ok(Escape::Assertion(r"\b{end}")),
        'y' => return Ok(Escape::Assertion(r"\b")),
        'Y' => return Ok(Escape::Assertion(r"\B")),
        'a' => '\x07',
        'b' => '\x08',
        'B' => '\\',
        'e' => '\x1b',
        'f' => '\x0c',
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'v' => '\x0b',
        'c' => coded(next(rest).map(|it| u32::from(it) & 0x1f))?,
        'u' => coded(number(rest, 16, 4, 4))?,
        'U' => coded(number(rest, 16, 8, 8))?,
        'x' => coded(number(rest, 16, 1, usize::MAX))?,
        '0'..='9' => {
            *rest = whole;
            let group = number(rest, 10, 1, usize::MAX).map_or(usize::MAX, |it| it as usize);
            if letter != '0' && (group < 10 || group <= groups) {
                return Ok(Escape::BackReference(group));
            }
            *rest = whole;
            coded(number(rest, 8, 1, if letter < '4' { 3 } else { 2 }))?
        }
        _ if letter.is_ascii_alphabetic() => return Err(INVALID),
        _ => letter,
    }))
}
