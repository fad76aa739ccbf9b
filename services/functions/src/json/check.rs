//! Checks that text is JSON.

use std::ops::Range;

use datafusion::common::{Result, exec_err};

use super::value::Json;
use super::{MAX_DEPTH, deeper};

pub(super) fn checked(text: &str) -> Result<Json<'_>> {
    check(text, None).map(|_| Json::new(text))
}

/// Checks the text, and in the same pass finds the last value that it has for a key.
pub(super) fn checked_field<'a>(text: &'a str, key: &str) -> Result<Option<Json<'a>>> {
    Ok(check(text, Some(key))?.map(|it| Json::new(&text[it])))
}

fn check(text: &str, key: Option<&str>) -> Result<Option<Range<usize>>> {
    let mut checker = Checker { text, bytes: text.as_bytes(), at: 0, depth: 0, key, found: None };
    if checker.value().is_some() && checker.peek().is_none() {
        return Ok(checker.found);
    }
    deeper(checker.depth.saturating_sub(1))?;
    match &text[text.floor_char_boundary(checker.at)..] {
        "" => exec_err!("invalid input for type json: it ends too soon"),
        rest => {
            let shown = &rest[..rest.floor_char_boundary(20)];
            exec_err!("invalid input for type json, at {shown:?}")
        }
    }
}

/// On a syntax error, each method returns `None` and leaves `at` at the error.
struct Checker<'a> {
    text: &'a str,
    bytes: &'a [u8],
    at: usize,
    depth: usize,
    /// A key to look for in the outermost object, and where its value is.
    key: Option<&'a str>,
    found: Option<Range<usize>>,
}

impl Checker<'_> {
    /// The next byte that is not a space.
    fn peek(&mut self) -> Option<u8> {
        self.skip(|it| matches!(it, b' ' | b'\t' | b'\n' | b'\r'));
        self.bytes.get(self.at).copied()
    }

    /// Says how many bytes it skipped.
    fn skip(&mut self, test: impl Fn(u8) -> bool) -> usize {
        let count = self.bytes[self.at..].iter().take_while(|it| test(**it)).count();
        self.at += count;
        count
    }

    fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let byte = self.bytes.get(self.at).copied().filter(|it| any_of.contains(it))?;
        self.at += 1;
        Some(byte)
    }

    fn sign(&mut self, wanted: u8) -> Option<()> {
        (self.peek()? == wanted).then(|| self.at += 1)
    }

    fn value(&mut self) -> Option<()> {
        match self.peek()? {
            b'"' => self.string(),
            b'[' => self.container(b']'),
            b'{' => self.container(b'}'),
            b't' => self.word(b"true"),
            b'f' => self.word(b"false"),
            b'n' => self.word(b"null"),
            _ => self.number(),
        }
    }

    fn container(&mut self, close: u8) -> Option<()> {
        (self.at, self.depth) = (self.at + 1, self.depth + 1);
        if self.depth > MAX_DEPTH {
            return None;
        }
        let mut has_more = self.peek()? != close;
        while has_more {
            if close == b'}' {
                self.member()?;
            } else {
                self.value()?;
            }
            has_more = self.sign(b',').is_some();
        }
        self.depth -= 1;
        self.sign(close)
    }

    fn member(&mut self) -> Option<()> {
        let start = self.at;
        self.string()?;
        let is_wanted = self.depth == 1
            && self.key.is_some_and(|it| Json::new(&self.text[start..self.at]).is_string(it));
        self.sign(b':')?;
        let start = self.at;
        self.value()?;
        if is_wanted {
            self.found = Some(start..self.at);
        }
        Some(())
    }

    fn word(&mut self, word: &[u8]) -> Option<()> {
        self.bytes[self.at..].starts_with(word).then(|| self.at += word.len())
    }

    fn string(&mut self) -> Option<()> {
        self.sign(b'"')?;
        loop {
            self.skip(|it| it != b'"' && it != b'\\' && it >= b' ');
            if *self.bytes.get(self.at)? == b'"' {
                self.at += 1;
                return Some(());
            }
            self.eat(b"\\")?;
            if self.eat(b"\"\\/bfnrtu")? == b'u' {
                let digits = self.bytes.get(self.at..self.at + 4)?;
                digits.iter().all(u8::is_ascii_hexdigit).then(|| self.at += 4)?;
            }
        }
    }

    fn number(&mut self) -> Option<()> {
        self.eat(b"-");
        if self.eat(b"0").is_none() {
            self.digits()?;
        }
        if self.eat(b".").is_some() {
            self.digits()?;
        }
        if self.eat(b"eE").is_some() {
            self.eat(b"+-");
            self.digits()?;
        }
        Some(())
    }

    fn digits(&mut self) -> Option<()> {
        (self.skip(|it| it.is_ascii_digit()) > 0).then_some(())
    }
}
