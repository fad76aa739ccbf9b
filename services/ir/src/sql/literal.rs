//! The parts of writing a literal that engines share.

use chrono::{DateTime, Datelike, NaiveTime};
use datafusion::arrow::datatypes::{Decimal128Type, Decimal256Type, DecimalType};
use datafusion::scalar::ScalarValue;

use crate::{Exact, Refusal};

/// `text` between two `quote`s, with each one inside it doubled.
pub fn quoted(text: &str, quote: char) -> String {
    format!("{quote}{}{quote}", text.replace(quote, &format!("{quote}{quote}")))
}

/// A value in the notation that SQL engines share, unquoted: `-1.50`, `2030-06-01 22:00:00.5`.
/// Timestamps are in UTC.
pub fn plain_text(value: &ScalarValue) -> Exact {
    use ScalarValue as V;
    let timestamp = |micros: Option<i64>| {
        let time = DateTime::from_timestamp_micros(micros?)?.naive_utc();
        (1..=9999).contains(&time.year()).then_some(time)
    };
    let spelled = |micros| timestamp(micros).map(|time| time.to_string());
    let text = match value {
        _ if value.is_null() => None,
        _ if value.data_type().is_integer() => Some(value.to_string()),
        V::Utf8(text) | V::LargeUtf8(text) | V::Utf8View(text) => {
            text.clone().filter(|text| !text.contains('\0'))
        }
        V::Boolean(Some(truth)) => Some(truth.to_string()),
        V::Float32(Some(number)) if number.is_finite() => Some(format!("{number:e}")),
        V::Float64(Some(number)) if number.is_finite() => Some(format!("{number:e}")),
        V::Decimal128(Some(number), _, scale) => {
            Some(Decimal128Type::format_decimal(*number, u8::MAX, *scale))
        }
        V::Decimal256(Some(number), _, scale) => {
            Some(Decimal256Type::format_decimal(*number, u8::MAX, *scale))
        }
        V::Date32(Some(days)) => {
            timestamp(i64::from(*days).checked_mul(86_400_000_000)).map(|it| it.date().to_string())
        }
        V::TimestampSecond(Some(seconds), _) => spelled(seconds.checked_mul(1_000_000)),
        V::TimestampMillisecond(Some(millis), _) => spelled(millis.checked_mul(1_000)),
        V::TimestampMicrosecond(micros, _) => spelled(*micros),
        V::TimestampNanosecond(Some(nanos), _) if nanos % 1_000 == 0 => {
            spelled(Some(nanos / 1_000))
        }
        V::Time64Microsecond(Some(micros)) if (0..86_400_000_000).contains(micros) => {
            Some((NaiveTime::MIN + chrono::Duration::microseconds(*micros)).to_string())
        }
        _ => None,
    };
    text.ok_or_else(|| Refusal::inexact(format_args!("this {} literal", value.data_type())))
}

/// `translate(text, from, to)` as nested calls of `replace`, for an engine that has only that.
/// `None` unless the letters are few, and none is replaced twice.
pub fn translated(text: String, from: &str, to: &str, quote: fn(&str) -> String) -> Option<String> {
    const MAX_LETTERS: usize = 48;
    let count = from.chars().count();
    let is_simple = count == to.chars().count() && !to.chars().any(|it| from.contains(it));
    let replaced = |text, (from, to): (char, char)| {
        format!("replace({text}, {}, {})", quote(&from.to_string()), quote(&to.to_string()))
    };
    (is_simple && count <= MAX_LETTERS).then(|| from.chars().zip(to.chars()).fold(text, replaced))
}

/// One element of a `LIKE` pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LikePart {
    Character(char),
    AnyOne,
    AnyRun,
}

/// Parses a pattern whose escape is the backslash. Engines disagree on a backslash before anything
/// but a wildcard or itself, so that is refused.
pub fn like_parts(pattern: &str) -> Exact<Vec<LikePart>> {
    let mut characters = pattern.chars();
    let mut parts = Vec::new();
    while let Some(character) = characters.next() {
        parts.push(match character {
            '%' => LikePart::AnyRun,
            '_' => LikePart::AnyOne,
            '\\' => match characters.next() {
                Some(escaped @ ('%' | '_' | '\\')) => LikePart::Character(escaped),
                _ => return Err(Refusal::inexact("a LIKE pattern with a stray backslash")),
            },
            other => LikePart::Character(other),
        });
    }
    Ok(parts)
}

impl LikePart {
    /// The pattern again, with `escape` before each character that would be a wildcard.
    pub fn pattern(parts: &[Self], escape: char) -> String {
        let mut pattern = String::new();
        for part in parts {
            match *part {
                Self::AnyRun => pattern.push('%'),
                Self::AnyOne => pattern.push('_'),
                Self::Character(it) if it == '%' || it == '_' || it == escape => {
                    pattern.extend([escape, it]);
                }
                Self::Character(it) => pattern.push(it),
            }
        }
        pattern
    }
}
