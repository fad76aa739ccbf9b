//! Arithmetic on the text of numbers, with the places that PostgreSQL's `numeric` would give.

use bigdecimal::{BigDecimal, RoundingMode, Zero};

use super::evaluate::{Flow, Stop};
use crate::json::number::{self, decimal};
use crate::limits::count_steps;

const QUOTIENT_DIGITS: i64 = 16;
const MAX_QUOTIENT_PLACES: i64 = 1000;
/// PostgreSQL counts a number's digits in groups of this many.
const GROUP: i64 = 4;

pub(super) fn signed(sign: &str, number: &str) -> String {
    match number.strip_prefix('-') {
        _ if sign == "+" || number::compare(number, "0").is_eq() => number.to_owned(),
        Some(positive) => positive.to_owned(),
        None => format!("-{number}"),
    }
}

pub(super) fn whole(number: &str, mode: RoundingMode) -> Flow<String> {
    text(&decimal(number)?.with_scale_round(0, mode))
}

pub(super) fn compute(a: &str, sign: &str, b: &str) -> Flow<String> {
    count_steps((a.len() + b.len()).saturating_pow(2) / 16)?;
    let (a, b) = (decimal(a)?, decimal(b)?);
    let (of_a, of_b) = (a.fractional_digit_count(), b.fractional_digit_count());
    let places = of_a.max(of_b);
    let units = |it: &BigDecimal, places| it.with_scale(places).into_bigint_and_exponent().0;
    text(&match sign {
        "+" => (a + b).with_scale(places),
        "-" => (a - b).with_scale(places),
        "*" => (a * b).with_scale(of_a + of_b),
        _ if b.is_zero() => return Err(Stop::DivisionByZero),
        "%" => BigDecimal::new(units(&a, places) % units(&b, places), places),
        _ => {
            let kept = quotient_places(&a, &b).max(places).min(MAX_QUOTIENT_PLACES);
            let cut = units(&a, places + kept + 1) / units(&b, places);
            BigDecimal::new(cut, kept + 1).with_scale_round(kept, RoundingMode::HalfUp)
        }
    })
}

/// The scale that gives the quotient [`QUOTIENT_DIGITS`], estimated from each number's first group.
fn quotient_places(a: &BigDecimal, b: &BigDecimal) -> i64 {
    let first_group = |it: &BigDecimal| {
        let exponent = it.digits() as i64 - it.fractional_digit_count() - 1;
        let weight = if it.is_zero() { 0 } else { exponent.div_euclid(GROUP) };
        (weight, it.abs().with_scale(-weight * GROUP).into_bigint_and_exponent().0)
    };
    let (a, b) = (first_group(a), first_group(b));
    QUOTIENT_DIGITS - (a.0 - b.0 - i64::from(a.1 <= b.1)) * GROUP
}

fn text(value: &BigDecimal) -> Flow<String> {
    number::canonical(&value.to_plain_string())
        .map_err(|_| Stop::Fault("a number in a JSON path is out of range for numeric"))
}
