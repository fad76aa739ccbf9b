//! `numeric`, whose binary form has digits of base 10,000.

use bytes::{Buf, BufMut, BytesMut};
use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use tributary_functions::decimal::{is_unscaled, without_trailing_zeros};
use tributary_session::convert;

use crate::error::Result;

const POSITIVE: u16 = 0;
const NEGATIVE: u16 = 0x4000;
/// The values that are only a sign.
const SPECIAL: [(u16, &str); 3] = [(0xc000, "NaN"), (0xd000, "Infinity"), (0xf000, "-Infinity")];
const MAX_SCALE: usize = 0x3fff;

/// How many places a number is printed with.
#[derive(Clone, Copy)]
pub(super) enum Places {
    OfType,
    /// No trailing zeros.
    Needed,
    Fixed(usize),
}

pub(super) fn texts(values: &ArrayRef, places: Places) -> Result<StringArray> {
    if values.data_type().is_floating() {
        let text = |value: f64| match places {
            _ if value.is_infinite() => value.to_string().replace("inf", "Infinity"),
            // Adding zero drops the sign of -0.
            Places::Fixed(places) => format!("{:.places$}", value + 0.0),
            _ => (value + 0.0).to_string(),
        };
        let doubles = convert(values, &DataType::Float64)?;
        return Ok(doubles.as_primitive::<Float64Type>().iter().map(|it| it.map(text)).collect());
    }
    let texts = convert(values, &DataType::Utf8)?;
    let texts = texts.as_string::<i32>();
    let places = match places {
        Places::OfType if !is_unscaled(values.data_type()) => return Ok(texts.clone()),
        Places::OfType | Places::Needed => 0,
        Places::Fixed(places) => places,
    };
    let padded = |text| {
        let text = without_trailing_zeros(text);
        match text.split_once('.').unwrap_or((text, "")) {
            (whole, fraction) if fraction.len() < places => format!("{whole}.{fraction:0<places$}"),
            _ => text.to_owned(),
        }
    };
    Ok(texts.iter().map(|it| it.map(padded)).collect())
}

/// `None` unless the text is a number without an exponent.
pub(super) fn write(text: &str, output: &mut BytesMut) -> Option<()> {
    if let Some((sign, _)) = SPECIAL.iter().find(|it| it.1 == text) {
        [0, 0, *sign, 0].into_iter().for_each(|it| output.put_u16(it));
        return Some(());
    }
    let unsigned = text.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (before, after) = (whole.len().div_ceil(4), fraction.len().div_ceil(4));
    let padded = format!("{whole:0>0$}{fraction:0<1$}", before * 4, after * 4);
    let group = |at: usize| padded.get(at * 4..at * 4 + 4)?.parse::<u16>().ok();
    let digits: Vec<_> = (0..before + after).map(group).collect::<Option<_>>()?;
    let first = digits.iter().position(|it| *it != 0);
    let digits =
        &digits[first.unwrap_or(0)..digits.iter().rposition(|it| *it != 0).map_or(0, |it| it + 1)];
    output.put_u16(digits.len().try_into().ok()?);
    output.put_i16(first.map_or(0, |first| before as i64 - 1 - first as i64).try_into().ok()?);
    output.put_u16(if text.starts_with('-') && first.is_some() { NEGATIVE } else { POSITIVE });
    output.put_u16(fraction.len().try_into().ok()?);
    digits.iter().for_each(|it| output.put_u16(*it));
    Some(())
}

pub(super) fn read(mut bytes: &[u8]) -> Option<String> {
    let (count, weight) =
        (usize::from(bytes.try_get_u16().ok()?), i32::from(bytes.try_get_i16().ok()?));
    let (sign, scale) = (bytes.try_get_u16().ok()?, usize::from(bytes.try_get_u16().ok()?));
    if let Some((_, text)) = SPECIAL.iter().find(|it| it.0 == sign) {
        return Some((*text).to_owned());
    }
    let digits: Vec<_> = std::iter::from_fn(|| bytes.try_get_u16().ok()).collect();
    let is_valid =
        matches!(sign, POSITIVE | NEGATIVE) && scale <= MAX_SCALE && digits.len() == count;
    if !is_valid || !bytes.is_empty() || digits.iter().any(|it| *it > 9999) {
        return None;
    }
    // No decimal of ours is this long, and a few bytes must not become many.
    if weight.abs() > 32 || scale > 128 {
        return Some(format!("{}e{}", digits.first().unwrap_or(&0), 4 * weight.max(32)));
    }
    let group = |power: i32| {
        let digit = usize::try_from(weight - power).ok().and_then(|at| digits.get(at));
        format!("{:04}", digit.unwrap_or(&0))
    };
    let whole: String = (0..=weight).rev().map(group).collect();
    let fraction: String = (1..=scale.div_ceil(4) as i32).map(|it| group(-it)).collect();
    let (sign, point) = (if sign == NEGATIVE { "-" } else { "" }, if scale > 0 { "." } else { "" });
    Some(format!("{sign}{:0>1}{point}{}", whole.trim_start_matches('0'), &fraction[..scale]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_back_with_its_places() {
        for text in
            ["0", "0.00", "-1", "10000", "0.00001230", "-12345678.9", "100000000.0000", "NaN"]
        {
            let mut bytes = BytesMut::new();
            write(text, &mut bytes).unwrap();
            assert_eq!(read(&bytes).as_deref(), Some(text));
        }
    }
}
