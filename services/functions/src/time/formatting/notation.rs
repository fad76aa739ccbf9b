//! `to_char` of numbers with an exponent, and in Roman numerals.

use std::fmt::Write;
use std::iter::repeat_n;

use datafusion::common::Result;

use super::number_pattern::{Item, Pattern};
use super::write_number::Rounded;

/// The length of the longest numeral, MMMDCCCLXXXVIII.
const ROMAN_WIDTH: usize = 15;

pub(super) fn write_float_exponent(
    pattern: &Pattern,
    number: f64,
    text: &mut String,
) -> Result<()> {
    let written = format!("{:.*e}", pattern.places, number.abs());
    let Some((mantissa, exponent)) = written.split_once('e') else {
        // It is infinite, or NaN.
        let (whole, places) =
            ("#".repeat(pattern.whole), "#".repeat(pattern.places + "e+00".len()));
        return Ok(write!(text, " {whole}.{places}")?);
    };
    let sign = if number.is_sign_negative() { '-' } else { ' ' };
    Ok(write!(text, "{sign}{mantissa}e{:+03}", exponent.parse::<i32>().unwrap_or(0))?)
}

/// The exponent is chosen before rounding, so 9.99 can become `10.0e+00`.
pub(super) fn write_exponent(pattern: &Pattern, number: &str, text: &mut String) -> Result<()> {
    let magnitude = number.trim_start_matches('-');
    let (whole, digits) =
        (magnitude.find('.').unwrap_or(magnitude.len()), magnitude.replace('.', ""));
    let first = digits.find(|it| it != '0').unwrap_or(whole - 1);
    let mut rounded = Rounded::default();
    rounded
        .set_exact(&format!("{}.{}", &digits[first..=first], &digits[first + 1..]), pattern.places);
    let (units, fraction) = rounded.digits.split_at(rounded.digits.len() - pattern.places);
    let sign = if number.starts_with('-') { '-' } else { ' ' };
    let point = if fraction.is_empty() { "" } else { "." };
    Ok(write!(text, "{sign}{units}{point}{fraction}e{:+03}", whole as i32 - 1 - first as i32)?)
}

pub(super) fn write_roman(pattern: &Pattern, number: Option<usize>, text: &mut String) {
    let numeral =
        number.filter(|it| (1..4000).contains(it)).map_or_else(|| "#".repeat(ROMAN_WIDTH), roman);
    for item in &pattern.items {
        match *item {
            Item::Roman { is_upper } => {
                text.extend(repeat_n(
                    ' ',
                    if pattern.fills { 0 } else { ROMAN_WIDTH - numeral.len() },
                ));
                text.extend(
                    numeral.chars().map(|it| if is_upper { it } else { it.to_ascii_lowercase() }),
                );
            }
            Item::Literal(character) => text.push(character),
            _ => {}
        }
    }
}

fn roman(mut number: usize) -> String {
    let values = [1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1];
    let mut numeral = String::new();
    for (value, letters) in values.into_iter().zip("M CM D CD C XC L XL X IX V IV I".split(' ')) {
        numeral.extend(repeat_n(letters, number / value));
        number %= value;
    }
    numeral
}
