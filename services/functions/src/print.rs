//! Values as the text that PostgreSQL prints for them.

use std::fmt::LowerExp;
use std::str::FromStr;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, StructArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::common::Result;
use itertools::Itertools;

use crate::array::{self, element_type};
use crate::decimal;
use crate::limits::{bytes_of, expect};
use crate::time::time_texts;

/// A boolean prints as `t` or `f`, although its cast to text is `true` or `false`.
pub fn print(values: &ArrayRef) -> Result<StringArray> {
    Ok(match values.data_type() {
        DataType::Boolean => {
            values.as_boolean().iter().map(|it| it.map(|it| if it { "t" } else { "f" })).collect()
        }
        DataType::Float32 => {
            let floats = values.as_primitive::<Float32Type>().iter();
            floats.map(|it| it.map(|it| float(it, f32::MANTISSA_DIGITS, f32::DIGITS))).collect()
        }
        DataType::Float64 => {
            let floats = values.as_primitive::<Float64Type>().iter();
            floats.map(|it| it.map(|it| float(it, f64::MANTISSA_DIGITS, f64::DIGITS))).collect()
        }
        number if decimal::is_unscaled(number) => decimal::trimmed(values)?,
        binary if binary.is_binary() => {
            let hex = |bytes: &[u8]| {
                format!("\\x{}", bytes.iter().format_with("", |it, f| f(&format_args!("{it:02x}"))))
            };
            let values = cast(values, &DataType::LargeBinary)?;
            values.as_binary::<i64>().iter().map(|it| it.map(hex)).collect()
        }
        DataType::Struct(_) => rows(values.as_struct())?,
        list if element_type(list).is_some() => array::literal::print(&array::lists(values)?)?,
        time if time.is_temporal() => time_texts(values)?,
        _ => cast(values, &DataType::Utf8)?.as_string().clone(),
    })
}

/// The elements of arrays, or a field of rows. Each level of quoting can double their length.
pub(crate) fn print_parts(values: &ArrayRef) -> Result<StringArray> {
    let texts = print(values)?;
    expect(2 * bytes_of(&texts, 0..texts.len()))?;
    Ok(texts)
}

/// `(1,,"a b")`, in which NULL is nothing.
fn rows(rows: &StructArray) -> Result<StringArray> {
    let fields: Vec<_> = rows.columns().iter().map(print_parts).try_collect()?;
    let field = |texts: &StringArray, row| match texts.value(row) {
        _ if texts.is_null(row) => String::new(),
        text if text.is_empty() || text.contains(|it| "(),\"\\ \t\n\r\x0b\x0c".contains(it)) => {
            format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\"\""))
        }
        text => text.to_owned(),
    };
    let row = |row| format!("({})", fields.iter().map(|it| field(it, row)).join(","));
    Ok((0..rows.len()).map(|at| rows.is_valid(at).then(|| row(at))).collect())
}

/// The shortest text that parses back to this value. It has an exponent from `10 ^ max_exponent`
/// up.
fn float<F>(value: F, mantissa_bits: u32, max_exponent: u32) -> String
where
    F: Copy + FromStr + Into<f64> + LowerExp + PartialEq,
{
    let wide: f64 = value.into();
    if wide.is_nan() {
        return "NaN".to_owned();
    }
    let sign = if wide.is_sign_negative() { "-" } else { "" };
    if wide.is_infinite() {
        return format!("{sign}Infinity");
    }
    // Unlike Rust, PostgreSQL rejects digits that lie exactly halfway to the next float.
    let shortest = decompose(&format!("{value:e}"));
    let (digits, exponent) = (shortest.0.len() - 1..=f64::DIGITS as usize + 1)
        .map(|places| format!("{value:.places$e}"))
        .filter(|text| text.parse().is_ok_and(|read: F| read == value))
        .map(|text| decompose(&text))
        .find(|(digits, exponent)| !is_halfway(digits, *exponent, wide.abs(), mantissa_bits))
        .unwrap_or(shortest);
    let with_point = |digits: &str, whole: usize| match digits.split_at_checked(whole) {
        Some((whole, fraction)) if !fraction.is_empty() => format!("{sign}{whole}.{fraction}"),
        _ => format!("{sign}{digits:0<whole$}"),
    };
    let distance = exponent.unsigned_abs() as usize;
    match exponent {
        -4..0 => with_point(&("0".repeat(distance) + &digits), 1),
        0.. if distance < max_exponent as usize => with_point(&digits, distance + 1),
        _ => format!("{}e{exponent:+03}", with_point(&digits, 1)),
    }
}

/// The digits and the exponent of a number such as `-1.25e3`.
fn decompose(scientific: &str) -> (String, i32) {
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((scientific, "0"));
    (mantissa.replace(['-', '.'], ""), exponent.parse().unwrap_or(0))
}

/// A midpoint has few enough digits to be chosen only between floats that are whole numbers.
fn is_halfway(digits: &str, exponent: i32, value: f64, mantissa_bits: u32) -> bool {
    let distance_in_half_steps = || {
        let zeros = u32::try_from(exponent + 1 - digits.len() as i32).ok()?;
        let printed = digits.parse::<u128>().ok()?.checked_mul(10_u128.checked_pow(zeros)?)?;
        let exact = value as u128;
        let half_step = 1 << exact.checked_ilog2()?.checked_sub(mantissa_bits)?;
        Some(printed.abs_diff(exact) / half_step)
    };
    distance_in_half_steps() == Some(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn floats_have_the_fewest_digits_and_an_exponent_only_when_far_from_one() {
        let printed =
            [1.0, -0.0, 0.0001, 1e-5, 1200.5, 1e14, 1e15, 1e23].map(|it| float(it, 53, 15));
        let expected = "1 -0 0.0001 1e-05 1200.5 100000000000000 1e+15 9.999999999999999e+22";
        assert_eq!(printed.join(" "), expected);
    }
}
