//! The words and signs of a path.

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};

use crate::json::number;
use crate::json::string::{CONTROLS, four_digits, hexadecimal, unicode};

/// Bounds the depth of a parsed path. Brackets are counted separately, since printing adds some.
const MAX_TOKENS: usize = 1000;

/// A sign comes before any sign that is its prefix.
const SIGNS: [&str; 28] = [
    "&&", "||", "**", "==", "!=", "<>", "<=", ">=", "<", ">", "!", "?", "%", "$", ".", "[", "]",
    "{", "}", "(", ")", "@", ",", "*", "-", "+", "/", ":",
];

#[derive(Clone, PartialEq)]
pub(super) enum Token {
    Sign(&'static str),
    /// A keyword, or a key without quotes.
    Word(String),
    String(String),
    Variable(String),
    /// As `jsonb` prints it.
    Number(String),
}

pub(super) fn invalid(why: impl std::fmt::Display) -> DataFusionError {
    exec_datafusion_err!("invalid input for type jsonpath: {why}")
}

fn is_space(letter: char) -> bool {
    letter.is_ascii_whitespace()
}

fn is_in_word(letter: char) -> bool {
    !is_space(letter) && !"?%$.[]{}()|&!=<>@#,*:-+/\"".contains(letter)
}

pub(super) fn tokenize(mut rest: &str) -> Result<Vec<Token>> {
    let (mut tokens, mut brackets) = (Vec::new(), 0);
    loop {
        rest = rest.trim_start_matches(is_space);
        if let Some(comment) = rest.strip_prefix("/*") {
            rest = comment.split_once("*/").ok_or_else(|| invalid("a comment has no end"))?.1;
            continue;
        }
        if rest.is_empty() {
            return Ok(tokens);
        }
        let token = token(&mut rest)?;
        brackets += usize::from(matches!(token, Token::Sign("(" | ")")));
        tokens.push(token);
        if tokens.len() - brackets > MAX_TOKENS || brackets > 2 * MAX_TOKENS {
            return exec_err!("a JSON path may have at most {MAX_TOKENS} words and signs");
        }
    }
}

fn token(rest: &mut &str) -> Result<Token> {
    if rest.strip_prefix('.').unwrap_or(rest).starts_with(|it: char| it.is_ascii_digit()) {
        return number(rest).map(Token::Number);
    }
    if let Some(name) = rest.strip_prefix('$')
        && name.starts_with(|it| it == '"' || is_in_word(it))
    {
        *rest = name;
        let name = if name.starts_with('"') { string(rest) } else { letters(rest, is_in_word) };
        return name.map(Token::Variable);
    }
    match SIGNS.into_iter().find(|it| rest.starts_with(it)) {
        Some(sign) => {
            *rest = &rest[sign.len()..];
            Ok(Token::Sign(if sign == "<>" { "!=" } else { sign }))
        }
        None if rest.starts_with('"') => string(rest).map(Token::String),
        None if rest.starts_with(is_in_word) => letters(rest, is_in_word).map(Token::Word),
        None => Err(invalid(format_args!("syntax error at {:?}", &rest[..1]))),
    }
}

fn number(rest: &mut &str) -> Result<String> {
    fn after_digits(text: &str) -> &str {
        text.trim_start_matches(|it: char| it.is_ascii_digit())
    }
    let mut after = rest.strip_prefix('0').unwrap_or_else(|| after_digits(rest));
    after = after.strip_prefix('.').map_or(after, after_digits);
    if let Some(exponent) = after.strip_prefix(['e', 'E']) {
        let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if after_digits(digits).len() < digits.len() {
            after = after_digits(digits);
        }
    }
    let written = &rest[..rest.len() - after.len()];
    if after.starts_with(is_in_word) {
        return Err(invalid(format_args!("the number {written} runs into a word")));
    }
    *rest = after;
    number::canonical(written)
}

fn string(rest: &mut &str) -> Result<String> {
    *rest = &rest[1..];
    let text = letters(rest, |it| it != '"')?;
    *rest = rest.strip_prefix('"').ok_or_else(|| invalid("a string has no end"))?;
    Ok(text)
}

/// Reads escapes, and letters that pass the test.
fn letters(rest: &mut &str, test: fn(char) -> bool) -> Result<String> {
    let mut text = String::new();
    while let Some(letter) = next_if(rest, test) {
        text.push(if letter == '\\' { escape(rest)? } else { letter });
    }
    Ok(text)
}

fn next_if(rest: &mut &str, test: fn(char) -> bool) -> Option<char> {
    let letter = rest.chars().next().filter(|it| test(*it))?;
    *rest = &rest[letter.len_utf8()..];
    Some(letter)
}

fn escape(rest: &mut &str) -> Result<char> {
    match next_if(rest, |_| true).ok_or_else(|| invalid("it ends in a backslash"))? {
        'u' => unicode(rest, code_point),
        'x' => unicode(rest, |it| hexadecimal(it, 2)),
        'v' => Ok('\u{b}'),
        letter => Ok(CONTROLS.iter().find(|it| it.0 == letter).map_or(letter, |it| it.1)),
    }
}

/// Four digits, or up to six in braces.
fn code_point(rest: &mut &str) -> Option<u32> {
    let Some(braced) = rest.strip_prefix('{') else { return four_digits(rest) };
    let (mut digits, after) = braced.split_once('}').filter(|it| it.0.len() <= 6)?;
    let length = digits.len();
    *rest = after;
    hexadecimal(&mut digits, length)
}
