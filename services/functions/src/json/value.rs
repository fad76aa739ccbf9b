//! Finds the parts of a value in its text, without allocating.

use std::borrow::Cow;

use datafusion::common::Result;
use itertools::Itertools;

use super::string::unescaped;

/// The text of one value, without surrounding space. Invalid text gives meaningless parts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Json<'a>(&'a str);

/// In the order in which `jsonb` sorts them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Null = 1,
    String,
    Number,
    Boolean,
    Array,
    Object,
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::String => "string",
            Self::Number => "number",
            Self::Boolean => "boolean",
            Self::Array => "array",
            Self::Object => "object",
        }
    }
}

impl<'a> Json<'a> {
    pub(super) const NULL: Self = Self("null");

    pub(super) fn new(valid: &'a str) -> Self {
        Self(valid.trim_ascii())
    }

    pub(super) fn text(self) -> &'a str {
        self.0
    }

    pub(super) fn kind(self) -> Kind {
        match self.0.as_bytes().first() {
            Some(b'{') => Kind::Object,
            Some(b'[') => Kind::Array,
            Some(b'"') => Kind::String,
            Some(b't' | b'f') => Kind::Boolean,
            Some(b'n') | None => Kind::Null,
            Some(_) => Kind::Number,
        }
    }

    pub(super) fn is_scalar(self) -> bool {
        !matches!(self.kind(), Kind::Array | Kind::Object)
    }

    /// An array's elements. Empty for any other value.
    pub(super) fn elements(self) -> Parts<'a> {
        Parts(self.0.strip_prefix('[').unwrap_or_default())
    }

    /// An object's keys with their values. Empty for any other value.
    pub(super) fn members(self) -> impl Iterator<Item = (Self, Self)> + use<'a> {
        Parts(self.0.strip_prefix('{').unwrap_or_default()).tuples()
    }

    /// An array's elements, or an object's values.
    pub(super) fn children(self) -> impl Iterator<Item = Self> + use<'a> {
        self.elements().chain(self.members().map(|it| it.1))
    }

    /// An array's elements, or else the value itself.
    pub(super) fn elements_or_self(self) -> impl Iterator<Item = Self> + use<'a> {
        self.elements().chain((self.kind() != Kind::Array).then_some(self))
    }

    /// Every value of a key. Only `json` can have more than one.
    pub(super) fn fields(self, key: &str) -> impl Iterator<Item = Self> {
        self.members().filter(move |it| it.0.is_string(key)).map(|it| it.1)
    }

    /// The element at an index from 0, or from the end if it is negative.
    pub(super) fn element(self, index: i64) -> Option<Self> {
        let skipped = if index < 0 { self.elements().count() as i64 + index } else { index };
        self.elements().nth(skipped.try_into().ok()?)
    }

    /// What a string holds. For any other value, its text.
    pub(super) fn string(self) -> Result<Cow<'a, str>> {
        self.between_quotes().map_or(Ok(self.0.into()), unescaped)
    }

    pub(super) fn is_string(self, wanted: &str) -> bool {
        let Some(written) = self.between_quotes() else { return false };
        let mut wanted_bytes = wanted.bytes();
        for byte in written.bytes() {
            if byte == b'\\' {
                return unescaped(written).is_ok_and(|it| it == wanted);
            }
            if wanted_bytes.next() != Some(byte) {
                return false;
            }
        }
        wanted_bytes.next().is_none()
    }

    fn between_quotes(self) -> Option<&'a str> {
        self.0.strip_prefix('"')?.strip_suffix('"')
    }
}

/// The values that follow an opening bracket. An object's keys are among them.
#[derive(Clone)]
pub(super) struct Parts<'a>(&'a str);

impl<'a> Iterator for Parts<'a> {
    type Item = Json<'a>;

    fn next(&mut self) -> Option<Json<'a>> {
        let bytes = self.0.as_bytes();
        let start = bytes.iter().position(|it| !matches!(it, b',' | b':' | ..=b' '))?;
        let end = match bytes[start] {
            b']' | b'}' => return None,
            b'"' => string_end(bytes, start),
            b'[' | b'{' => container_end(bytes, start),
            _ => {
                let is_end = |it: &u8| matches!(it, b',' | b']' | b'}' | ..=b' ');
                start + bytes[start..].iter().position(is_end)?
            }
        };
        let (part, rest) = self.0.split_at_checked(end)?;
        self.0 = rest;
        part.get(start..).map(Json)
    }
}

fn string_end(bytes: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    while let Some(&byte) = bytes.get(at) {
        at += 1;
        if byte == b'"' {
            break;
        }
        if byte == b'\\' {
            at += 1;
        }
    }
    at
}

fn container_end(bytes: &[u8], start: usize) -> usize {
    let (mut at, mut depth) = (start + 1, 1_usize);
    while depth > 0
        && let Some(byte) = bytes.get(at)
    {
        match byte {
            b'"' => at = string_end(bytes, at) - 1,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at
}
