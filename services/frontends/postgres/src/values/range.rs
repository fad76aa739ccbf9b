//! Ranges, which we hold as the text that PostgreSQL prints for them in UTC.

use std::sync::Arc;

use bytes::{Buf, BufMut, BytesMut};
use datafusion::arrow::array::{ArrayRef, StringArray};
use pgwire::api::Type;
use tributary_functions::print;
use tributary_session::postgres::Parameter;

use super::array::{quoted, read_part};
use super::binary::write_part;
use super::input::binary_as_text;
use super::{Codec, invalid_binary, invalid_text};
use crate::error::Result;

const EMPTY: u8 = 1;
/// The flags of the lower and of the upper bound.
const INCLUSIVE: [u8; 2] = [2, 4];
const UNBOUNDED: [u8; 2] = [8, 16];

pub(super) fn bound_type(of: &Type) -> Option<Type> {
    Some(match *of {
        Type::INT4_RANGE => Type::INT4,
        Type::INT8_RANGE => Type::INT8,
        Type::NUM_RANGE => Type::NUMERIC,
        Type::DATE_RANGE => Type::DATE,
        Type::TS_RANGE => Type::TIMESTAMP,
        Type::TSTZ_RANGE => Type::TIMESTAMPTZ,
        _ => return None,
    })
}

/// The flags and the bounds' texts. No bound of these types holds a comma or a quote.
fn parts(text: &str) -> Option<(u8, [&str; 2])> {
    if text == "empty" {
        return Some((EMPTY, ["", ""]));
    }
    let (lower, upper) =
        text.strip_prefix(['[', '('])?.strip_suffix([']', ')'])?.split_once(',')?;
    let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
    let flags = flag(text.starts_with('['), INCLUSIVE[0])
        | flag(text.ends_with(']'), INCLUSIVE[1])
        | flag(lower.is_empty(), UNBOUNDED[0])
        | flag(upper.is_empty(), UNBOUNDED[1]);
    Some((flags, [lower, upper].map(|it| it.trim_matches('"'))))
}

fn printed(flags: u8, [lower, upper]: [String; 2]) -> String {
    let open = if flags & INCLUSIVE[0] == 0 { '(' } else { '[' };
    let close = if flags & INCLUSIVE[1] == 0 { ')' } else { ']' };
    if flags & EMPTY == 0 { format!("{open}{lower},{upper}{close}") } else { "empty".to_owned() }
}

impl Codec<'_> {
    pub(super) fn write_range(
        &self,
        text: &str,
        bound: &Type,
        output: &mut BytesMut,
    ) -> Result<()> {
        let (flags, bounds) = parts(text).ok_or_else(|| invalid_text(text, bound))?;
        output.put_u8(flags);
        for text in bounds.into_iter().filter(|it| !it.is_empty()) {
            let infinite: &[u8] = match (text, *bound == Type::DATE) {
                ("infinity", true) => &i32::MAX.to_be_bytes(),
                ("-infinity", true) => &i32::MIN.to_be_bytes(),
                ("infinity", false) => &i64::MAX.to_be_bytes(),
                ("-infinity", false) => &i64::MIN.to_be_bytes(),
                _ => {
                    write_part(output, &self.binary(&self.bound(text, bound)?, bound)?, 0);
                    continue;
                }
            };
            output.put_i32(infinite.len() as i32);
            output.put_slice(infinite);
        }
        Ok(())
    }

    /// A bound, as one conformed value.
    fn bound(&self, text: &str, of: &Type) -> Result<ArrayRef> {
        match *of {
            Type::NUMERIC => Ok(Arc::new(StringArray::from(vec![text]))),
            _ => Ok(self.read(text, &Parameter::of_type(of))?.to_array()?),
        }
    }

    pub(super) fn ranges_in_zone(&self, ranges: &StringArray) -> Result<ArrayRef> {
        let bound = |text: &str| -> Result<String> {
            if text.is_empty() || text.ends_with("infinity") {
                return Ok(text.to_owned());
            }
            Ok(quoted(print(&self.in_zone(&self.bound(text, &Type::TIMESTAMPTZ)?)?)?.value(0)))
        };
        let range = |text: &str| {
            let (flags, [lower, upper]) =
                parts(text).ok_or_else(|| invalid_text(text, &Type::TSTZ_RANGE))?;
            Ok(printed(flags, [bound(lower)?, bound(upper)?]))
        };
        Ok(Arc::new(
            ranges.iter().map(|it| it.map(range).transpose()).collect::<Result<StringArray>>()?,
        ))
    }
}

/// The text of a range that was sent in binary form.
pub(super) fn read(mut bytes: &[u8], of: &Type, bound: &Type) -> Result<String> {
    let flags = bytes.try_get_u8().map_err(|_| invalid_binary(of))?;
    let mut text = |unbounded: u8| -> Result<String> {
        if flags & (EMPTY | unbounded) != 0 {
            return Ok(String::new());
        }
        let value = read_part(&mut bytes).flatten().ok_or_else(|| invalid_binary(of))?;
        Ok(quoted(&binary_as_text(value, bound)?))
    };
    let bounds = [text(UNBOUNDED[0])?, text(UNBOUNDED[1])?];
    if bytes.is_empty() { Ok(printed(flags, bounds)) } else { Err(invalid_binary(of)) }
}
