//! Decimals from and to text and floats, and the places that they have.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int32Array, StringArray};
use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType, Float64Type, i256};
use datafusion::arrow::error::ArrowError;
use datafusion::common::{Result, exec_err, internal_datafusion_err};

use super::digits::{Decimal, Decimals, collected, out_of_range, size_of_type};
use super::{size, without_trailing_zeros};
use crate::call::Call;
use crate::cast::strictly;
use crate::function::Function;
use crate::parameter::{DECIMAL, Parameter};

pub const TO_DOUBLE: &str = "decimal_to_double";

/// Up to this exponent, a power of ten is exact as a double.
const EXACT_POWERS: i32 = 22;

const AS_DECIMAL: Parameter =
    |it| DECIMAL(it).or((it.is_integer() || it.is_null()).then_some(DataType::Decimal128(20, 0)));

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new(TO_DOUBLE)
            .strict()
            .overload(&[DECIMAL], DataType::Float64, |call| to_doubles(&call.array(0)?)),
        Function::new("scale")
            .overload(&[AS_DECIMAL], DataType::Int32, |call| places(call, |it| it)),
        Function::new("min_scale")
            .overload(&[AS_DECIMAL], DataType::Int32, |call| places(call, Decimal::trimmed)),
    ]
}

fn places(call: &Call, of: fn(Decimal) -> Decimal) -> Result<ArrayRef> {
    let numbers = Decimals::new(&call.array(0)?)?;
    call.map_rows::<Int32Array, _>(|row| Ok(Some(of(numbers.at(row)).scale.max(0))))
}

/// Arrow rounds such a decimal twice when it casts to a double, and so can miss the nearest double.
pub(crate) fn is_longer_than_double(data_type: &DataType) -> bool {
    size(data_type)
        .is_some_and(|(precision, scale)| u32::from(precision) > f64::DIGITS && scale > 0)
}

/// The nearest doubles.
pub fn to_doubles(decimals: &ArrayRef) -> Result<ArrayRef> {
    let numbers = Decimals::new(decimals)?;
    let double = |row| {
        let Decimal { digits, scale } = numbers.at(row);
        match digits.to_i128().filter(|it| it.unsigned_abs() < 1 << f64::MANTISSA_DIGITS) {
            Some(short) if (0..=EXACT_POWERS).contains(&scale) => {
                Ok(short as f64 / 10_i128.pow(scale.unsigned_abs()) as f64)
            }
            _ => format!("{digits}e{}", -scale)
                .parse()
                .map_err(|it| internal_datafusion_err!("{it}")),
        }
    };
    let rows =
        (0..decimals.len()).map(|row| decimals.is_valid(row).then(|| double(row)).transpose());
    Ok(Arc::new(rows.collect::<Result<Float64Array>>()?))
}

/// Prints decimals without trailing zeros, as a `numeric` without a scale is printed.
pub fn trimmed(decimals: &ArrayRef) -> Result<StringArray> {
    let texts = strictly(decimals, &DataType::Utf8)?;
    Ok(texts.as_string::<i32>().iter().map(|it| it.map(without_trailing_zeros)).collect())
}

/// Converts floats to decimals using only their reliable digits, so that 1.005 rounds up.
pub(crate) fn from_floats(floats: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let digits = if floats.data_type() == &DataType::Float64 { f64::DIGITS } else { f32::DIGITS };
    let (places, mut text) = (digits as usize - 1, String::new());
    let mut decimal = |float: f64| {
        if !float.is_finite() {
            return exec_err!("{float} is out of range for a numeric");
        }
        text.clear();
        write!(text, "{float:.places$e}")?;
        read(&text, to)
    };
    let doubles = strictly(floats, &DataType::Float64)?;
    let doubles = doubles.as_primitive::<Float64Type>().iter();
    collected(doubles.map(|it| it.map(&mut decimal).transpose()), to)
}

pub(crate) fn from_texts(texts: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let texts = strictly(texts, &DataType::Utf8)?;
    collected(texts.as_string::<i32>().iter().map(|it| it.map(|it| read(it, to)).transpose()), to)
}

/// Reads a number such as ` -1.5e3`, rounded to the places of a decimal type.
fn read(text: &str, to: &DataType) -> Result<Decimal> {
    let invalid = || ArrowError::CastError(format!("invalid input for type numeric: {text:.80?}"));
    let signed = text.trim();
    let unsigned = signed.strip_prefix(['-', '+']).unwrap_or(signed);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let exponent: i32 = exponent.parse().map_err(|_| invalid())?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = whole.bytes().chain(fraction.bytes());
    if whole.len() + fraction.len() == 0 || !all.clone().all(|it| it.is_ascii_digit()) {
        return Err(invalid().into());
    }

    let places = fraction.len() as i64 - i64::from(exponent);
    let scale = places.min(size_of_type(to)?.1.into());
    // The first digit that is dropped decides the rounding.
    let kept = usize::try_from((whole.len() + fraction.len()) as i64 - (places - scale)).ok();
    let is_rounded_up = kept.and_then(|kept| all.clone().nth(kept)) >= Some(b'5');
    let digits = all.take(kept.unwrap_or(0)).try_fold(i256::ZERO, |number, digit| {
        number.checked_mul(10.into())?.checked_add(i32::from(digit - b'0').into())
    });
    let digits = digits.and_then(|it| it.checked_add(i32::from(is_rounded_up).into()));
    let digits = digits.ok_or_else(|| out_of_range(to))?;
    // Clamping the scale changes nothing: beyond it, the number is zero or overflows any type.
    let scale = scale.max(-2 * i64::from(DECIMAL256_MAX_PRECISION) - 1) as i32;
    Ok(Decimal { digits: if signed.starts_with('-') { -digits } else { digits }, scale })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::decimal::UNSCALED;
    use crate::samples::texts;

    #[test]
    fn text_is_read_as_the_number_that_it_is_as_a_float() {
        let pieces = ["0", "1", "5", "99", ".", "-", "+", "e", "e-", "2147483647", "é"];
        for text in texts(&pieces) {
            let column: ArrayRef = Arc::new(StringArray::from(vec![text.as_str()]));
            match (from_texts(&column, &UNSCALED), text.parse::<f64>()) {
                (Ok(read), Ok(float)) => {
                    let read = to_doubles(&read).unwrap().as_primitive::<Float64Type>().value(0);
                    assert!((read - float).abs() <= 1e-37 + float.abs() * 1e-15, "{text}");
                }
                (read, Err(_)) => assert!(read.is_err(), "{text}"),
                (Err(_), Ok(float)) => assert!(float.abs() >= 1e39 || text.contains('e'), "{text}"),
            }
        }
    }
}
