//! `to_number`. Each pattern item consumes about one character, and the digits are collected.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Decimal128Array};
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, plan_err};

use super::number_pattern::{Item, Pattern, Signing};
use crate::call::Call;
use crate::time::values::Compiled;

/// A decimal with as many places as the pattern has.
pub(super) fn result_type(constants: &[Option<&ScalarValue>]) -> Result<DataType> {
    let [_, Some(pattern)] = constants else {
        return plan_err!("to_number needs a constant as its pattern");
    };
    let pattern = Pattern::parse(pattern.try_as_str().flatten().unwrap_or_default())?;
    if pattern
        .items
        .iter()
        .any(|it| matches!(it, Item::Shift | Item::Exponent | Item::Roman { .. }))
    {
        return plan_err!("V, EEEE and RN are not supported in a pattern of to_number");
    }
    if pattern.whole + pattern.places > DECIMAL128_MAX_PRECISION.into() {
        return plan_err!(
            "a pattern of to_number may have at most {DECIMAL128_MAX_PRECISION} digits"
        );
    }
    Ok(DataType::Decimal128(DECIMAL128_MAX_PRECISION, pattern.places as i8))
}

pub(super) fn numbers(call: &Call) -> Result<ArrayRef> {
    let (texts, mut patterns) = (call.text(0)?, Compiled::new(call, 1, Pattern::parse)?);
    let number = |(row, text): (usize, Option<&str>)| {
        let pattern = patterns.get(row)?.filter(|it| !it.items.is_empty());
        let Some((pattern, text)) = pattern.zip(text) else { return Ok(None) };
        let fault = || exec_datafusion_err!("'{text:.100}' is not a number that fits the pattern");
        read(pattern, text).ok_or_else(fault).map(Some)
    };
    let numbers = texts.iter().enumerate().map(number).collect::<Result<Decimal128Array>>()?;
    Ok(Arc::new(numbers.with_data_type(call.return_type.clone())))
}

/// The number, in units of the pattern's last place.
pub(super) fn read(pattern: &Pattern, text: &str) -> Option<i128> {
    let mut reader = Reader { rest: text, is_negative: None, digits: None, places: None };
    for &item in &pattern.items {
        if reader.rest.is_empty() {
            break;
        }
        match item {
            Item::Digit | Item::Zero | Item::Point => reader.position(pattern, item)?,
            Item::Comma if !pattern.fills => _ = reader.take(|it| it == ','),
            Item::Minus if reader.take_sign(&['-']) => {}
            Item::Plus if reader.take_sign(&['+']) => {}
            Item::Sign if reader.take_sign(&['-', '+']) => {}
            Item::Minus | Item::Plus | Item::Sign | Item::Currency => reader.skip_symbols(1),
            Item::Ordinal { .. } if pattern.places == 0 && reader.is_negative != Some(true) => {
                reader.skip_symbols(2);
            }
            Item::Literal(_) => _ = reader.take(|_| true),
            _ => {}
        }
    }
    let power = |digits: usize| 10_i128.checked_pow(digits as u32);
    let number = reader.digits?.checked_mul(power(pattern.places - reader.places.unwrap_or(0))?)?;
    let fits = number < power(pattern.whole + pattern.places)?;
    fits.then_some(if reader.is_negative == Some(true) { -number } else { number })
}

struct Reader<'a> {
    rest: &'a str,
    is_negative: Option<bool>,
    digits: Option<i128>,
    /// How many digits have followed the point, once there has been one.
    places: Option<usize>,
}

impl Reader<'_> {
    fn take(&mut self, test: impl Fn(char) -> bool) -> Option<char> {
        let next = self.rest.chars().next().filter(|&it| test(it))?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    fn take_sign(&mut self, signs: &[char]) -> bool {
        let sign = self.take(|it| signs.contains(&it));
        self.is_negative = sign.map(|it| it != '+').or(self.is_negative);
        sign.is_some()
    }

    fn skip_symbols(&mut self, count: usize) {
        for _ in 0..count {
            self.take(|it| !it.is_ascii_digit() && !".,+-".contains(it));
        }
    }

    /// Reads for one digit of the pattern or its point, with any sign that is next to it.
    fn position(&mut self, pattern: &Pattern, item: Item) -> Option<()> {
        self.take(|it| it == ' ');
        if item != Item::Point && self.is_negative.is_none() && self.digits.is_none() {
            let opens = pattern.signing == Signing::Brackets;
            self.take_sign(if opens { &['-', '+', '<'] } else { &['-', '+'] });
        }
        let Some(next) = self.take(|_| true) else { return Some(()) };
        let is_part = match next.to_digit(10) {
            Some(_) if self.places == Some(pattern.places) => return Some(()),
            Some(digit) => {
                let digits = self.digits.unwrap_or(0).checked_mul(10)?;
                self.digits = Some(digits.checked_add(digit.into())?);
                self.places = self.places.map(|it| it + 1);
                true
            }
            None if next == '.' && pattern.places > 0 && self.places.is_none() => {
                self.places = Some(0);
                true
            }
            None => false,
        };
        if self.is_negative.is_none() && self.digits.is_some() {
            let is_apart = pattern.signing == Signing::Apart || pattern.items.contains(&Item::Plus);
            if is_part && matches!(pattern.signing, Signing::Before | Signing::After) {
                self.take_sign(&['-', '+']);
            } else if is_apart && matches!(next, '-' | '+') {
                self.is_negative = Some(next == '-');
            }
        }
        Some(())
    }
}
