//! `to_char` for numbers.

use std::fmt::Write;
use std::iter::repeat_n;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, ScalarValue};

use super::notation::{write_exponent, write_float_exponent, write_roman};
use super::number_pattern::{Item, Pattern, Signing};
use super::ordinal_suffix;
use crate::call::Call;
use crate::time::text::text_array;
use crate::time::values::Compiled;

pub(super) fn numbers(call: &Call) -> Result<ArrayRef> {
    let (numbers, mut patterns) = (call.array(0)?, Compiled::new(call, 1, Pattern::parse)?);
    let precision = if numbers.data_type() == &DataType::Float64 { 15 } else { 6 };
    let is_float = numbers.data_type().is_floating();
    // PostgreSQL formats an `integer` with an exponent as a float, and a small literal is an
    // `integer` there.
    let is_narrow = matches!(numbers.data_type(), DataType::Int16 | DataType::Int32)
        || matches!(call.constant(0), Some(ScalarValue::Int64(Some(it))) if i32::try_from(*it).is_ok());
    let numbers = cast(&numbers, if is_float { &DataType::Float64 } else { &DataType::Utf8 })?;
    let mut rounded = Rounded::default();
    text_array(call.rows, |row, text| {
        if numbers.is_null(row) {
            return Ok(None);
        }
        let Some(pattern) = patterns.get(row)? else { return Ok(None) };
        let has_exponent = pattern.items.contains(&Item::Exponent);
        match numbers.as_primitive_opt::<Float64Type>().map(|it| it.value(row)) {
            Some(float) if has_exponent => {
                return write_float_exponent(pattern, float, text).map(Some);
            }
            Some(float) => {
                rounded.set_float(float * 10_f64.powi(pattern.shift as i32), pattern, precision)?
            }
            None => {
                let exact = numbers.as_string::<i32>().value(row);
                match exact.parse() {
                    Ok(float) if has_exponent && is_narrow => {
                        return write_float_exponent(pattern, float, text).map(Some);
                    }
                    _ if has_exponent => return write_exponent(pattern, exact, text).map(Some),
                    _ => rounded.set_exact(exact, pattern.places + pattern.shift),
                }
                rounded.shift(pattern.shift);
            }
        }
        write(pattern, &rounded, text);
        Ok(Some(()))
    })
}

/// A number's digits, without the point. At least one of them is before it.
#[derive(Default)]
pub(super) struct Rounded {
    is_negative: bool,
    pub(super) digits: String,
    places: usize,
}

impl Rounded {
    /// Rounds a half away from zero.
    pub(super) fn set_exact(&mut self, number: &str, places: usize) {
        let magnitude = number.trim_start_matches('-');
        let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, ""));
        let digits = &mut self.digits;
        digits.clear();
        digits.extend(
            whole.chars().chain(fraction.chars().chain(repeat_n('0', places)).take(places)),
        );
        if fraction.as_bytes().get(places).is_some_and(|&next| next >= b'5') {
            let nines = digits.len() - digits.trim_end_matches('9').len();
            digits.truncate(digits.len() - nines);
            let raised = digits.pop().map_or('1', |digit| char::from(digit as u8 + 1));
            digits.extend([raised].into_iter().chain(repeat_n('0', nines)));
        }
        self.is_negative = number.starts_with('-') && digits.contains(|it| it != '0');
        self.places = places;
    }

    /// Moves the point to the right.
    fn shift(&mut self, places: usize) {
        self.places -= places;
        let zeros = self.digits.len() - self.digits.trim_start_matches('0').len();
        self.digits.drain(..zeros.min(self.digits.len() - self.places - 1));
    }

    /// A float has no more places than its precision leaves.
    fn set_float(&mut self, number: f64, pattern: &Pattern, precision: usize) -> Result<()> {
        let places = pattern.places;
        self.digits.clear();
        if !number.is_finite() {
            self.digits.push_str(if number.is_nan() { "NaN" } else { "Infinity" });
            self.places = if self.digits.len() > pattern.whole { places } else { 0 };
            self.digits.extend(repeat_n('0', self.places));
            self.is_negative = number < 0.0;
            return Ok(());
        }
        write!(self.digits, "{:.0}", number.abs())?;
        self.places = places.min(precision.saturating_sub(self.digits.len()));
        self.digits.clear();
        write!(self.digits, "{:.*}", self.places, number.abs())?;
        self.digits.retain(|it| it != '.');
        self.is_negative = number.is_sign_negative();
        Ok(())
    }
}

pub(super) fn write(pattern: &Pattern, number: &Rounded, text: &mut String) {
    let (whole, fraction) = number.digits.split_at(number.digits.len() - number.places);
    if pattern.items.iter().any(|it| matches!(it, Item::Roman { .. })) {
        return write_roman(pattern, whole.parse().ok().filter(|_| !number.is_negative), text);
    }
    let overflows = whole.len() > pattern.whole;
    let slots = || pattern.items.iter().filter(|it| it.is_digit()).enumerate();
    let zeros = || slots().filter(|(_, it)| **it == Item::Zero).map(|(slot, _)| slot);
    let first_zero = zeros().next().filter(|&slot| slot < pattern.whole);
    // The slots in `shown` have a digit. Those around them are blank, or with FM are left out.
    let end = pattern.whole
        + match pattern.fills && !overflows {
            true => fraction.trim_end_matches('0').len(),
            false => fraction.len(),
        };
    let end = end.max(zeros().last().map_or(0, |slot| slot + 1));
    let hides_zero = whole == "0" && !fraction.is_empty() && end > pattern.whole;
    let start = pattern.whole.saturating_sub(if hides_zero { 0 } else { whole.len() });
    let shown = start.min(first_zero.unwrap_or(start))..end;
    let digit = |slot: usize| match (slot + whole.len()).checked_sub(pattern.whole) {
        _ if overflows => '#',
        Some(at) => number.digits.as_bytes().get(at).map_or('0', |&it| char::from(it)),
        None => '0',
    };

    let blank = if pattern.fills { "" } else { " " };
    let signed = |minus, plus| if number.is_negative { minus } else { plus };
    let (mut before, after) = match pattern.signing {
        Signing::Default => (signed("-", blank), ""),
        Signing::Before => (signed("-", "+"), ""),
        Signing::After => ("", signed("-", "+")),
        Signing::Brackets => (signed("<", blank), signed(">", blank)),
        Signing::Apart => ("", ""),
    };
    let (mut slot, last_slot) = (0, pattern.whole + fraction.len());
    for item in &pattern.items {
        match *item {
            Item::Point if overflows && pattern.places == 0 => text.push('.'),
            // The text ends where a float's precision does.
            Item::Digit | Item::Zero | Item::Point if slot == last_slot => return,
            Item::Digit | Item::Zero => {
                if shown.contains(&slot) {
                    text.push_str(std::mem::take(&mut before));
                    text.push(digit(slot));
                } else {
                    text.push_str(blank);
                }
                slot += 1;
                text.push_str(if slot == last_slot { after } else { "" });
            }
            Item::Point => text.extend([std::mem::take(&mut before), "."]),
            Item::Comma if slot > shown.start && slot <= shown.end => text.push(','),
            Item::Comma => text.push_str(blank),
            Item::Currency => text.push(' '),
            Item::Minus => text.push_str(signed("-", blank)),
            Item::Plus => text.push_str(signed(blank, "+")),
            Item::Sign => text.push_str(signed("-", "+")),
            Item::Ordinal { is_upper } if pattern.places == 0 && !overflows => {
                text.push_str(signed("", ordinal_suffix(whole, is_upper)));
            }
            Item::Literal(character) => text.push(character),
            _ => {}
        }
    }
}
