//! Parsers of numbers, dates and times as databases print them.
//!
//! Each returns `None` for a value that its result cannot hold exactly. Arrow's own parsers round
//! decimals, and stop short of the years that PostgreSQL stores.

use std::str::FromStr;

use datafusion::arrow::datatypes::{
    ArrowNativeType, ArrowNativeTypeOp, Decimal64Type, DecimalType,
};
use tributary_functions::decimal::is_unscaled;

const MICROS_PER_DAY: i64 = 86_400_000_000;
/// As many digits as always fit a `u64`.
const MAX_DIGITS: usize = 19;

pub fn parse<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

#[inline]
fn digits(text: &[u8]) -> Option<u64> {
    if text.is_empty() || text.len() > MAX_DIGITS {
        return None;
    }
    text.iter().try_fold(0, |number, byte| {
        let digit = byte.wrapping_sub(b'0');
        (digit < 10).then(|| number * 10 + u64::from(digit))
    })
}

/// Splits off a sign, and tells whether it was a minus.
#[inline]
fn sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

/// The text before and after the first `separator`, if there is one.
#[inline]
fn cut(text: &[u8], separator: u8) -> (&[u8], &[u8]) {
    match text.iter().position(|&byte| byte == separator) {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => (text, &[]),
    }
}

#[inline]
pub fn integer<T: TryFrom<i64>>(text: &[u8]) -> Option<T> {
    let (is_negative, text) = sign(text);
    let size = digits(text)?;
    let number =
        if is_negative { 0i64.checked_sub_unsigned(size)? } else { size.try_into().ok()? };
    number.try_into().ok()
}

/// Parses a decimal into its unscaled integer at `scale`. Only a `numeric` without a scale is
/// rounded.
#[inline]
pub fn decimal<T: DecimalType>(text: &[u8], precision: u8, scale: i8) -> Option<T::Native> {
    let scale = usize::try_from(scale).ok()?;
    let (is_negative, text) = sign(text);
    let (mut whole, fraction) = cut(text, b'.');
    let (fraction, excess) = fraction.split_at(fraction.len().min(scale));
    let is_allowed = |digit: &u8| {
        *digit == b'0'
            || (digit.is_ascii_digit() && is_unscaled(&T::TYPE_CONSTRUCTOR(precision, scale as i8)))
    };
    if whole.is_empty() || !excess.iter().all(is_allowed) {
        return None;
    }
    while let [b'0', rest @ ..] = whole {
        whole = rest;
    }
    if whole.len() + scale > usize::from(precision.min(T::MAX_PRECISION)) {
        return None;
    }
    // The digits have been counted, so nothing below can overflow.
    let shift = |number: T::Native, places: usize| {
        number.mul_wrapping(T::MAX_FOR_EACH_PRECISION[places].add_wrapping(T::Native::ONE))
    };
    let mut number = T::Native::ZERO;
    for part in [whole, fraction] {
        for chunk in part.chunks(MAX_DIGITS - 1) {
            let addend = T::Native::usize_as(digits(chunk)?.try_into().ok()?);
            number = shift(number, chunk.len()).add_wrapping(addend);
        }
    }
    if fraction.len() < scale {
        number = shift(number, scale - fraction.len());
    }
    if excess.first() >= Some(&b'5') {
        number = number.add_wrapping(T::Native::ONE);
        T::is_valid_decimal_precision(number, precision).then_some(())?;
    }
    Some(if is_negative { number.neg_wrapping() } else { number })
}

/// Days since 1970 of `2031-05-06` or `0044-03-15 BC`.
#[inline]
pub fn date(text: &[u8]) -> Option<i32> {
    let (text, is_bc) = era(text);
    date_in_era(text, is_bc)?.try_into().ok()
}

fn era(text: &[u8]) -> (&[u8], bool) {
    text.strip_suffix(b" BC").map_or((text, false), |rest| (rest, true))
}

#[inline]
fn date_in_era(text: &[u8], is_bc: bool) -> Option<i64> {
    let &[ref year @ .., b'-', m1, m2, b'-', d1, d2] = text else { return None };
    if !(4..=7).contains(&year.len()) {
        return None;
    }
    let year = digits(year)? as i64;
    let (month, day) = (digits(&[m1, m2])? as u8, digits(&[d1, d2])? as u8);
    days(if is_bc { 1 - year } else { year }, month, day)
}

/// Days since 1970 in the Gregorian calendar, in which 1 BC is the year 0.
#[inline]
pub fn days(year: i64, month: u8, day: u8) -> Option<i64> {
    const DAYS_BEFORE: [i64; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let before = |months: u8| {
        Some(DAYS_BEFORE.get(usize::from(months))? + i64::from(is_leap && months >= 2))
    };
    let day_of_year = before(month.checked_sub(1)?)? + i64::from(day.checked_sub(1)?);
    let leap_days = |year: i64| year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    (day_of_year < before(month)?)
        .then(|| (year - 1970) * 365 + leap_days(year - 1) - leap_days(1969) + day_of_year)
}

/// Microseconds of `-838:59:59.5` or `10:30`.
#[inline]
pub fn duration(text: &[u8]) -> Option<i64> {
    let (is_negative, text) = sign(text);
    let (hours, rest) = cut(text, b':');
    let (minutes, seconds) = match rest {
        [_, _] => (digits(rest)?, 0),
        [m1, m2, b':', seconds @ ..] => {
            let micros = decimal::<Decimal64Type>(seconds, 8, 6)?;
            (digits(&[*m1, *m2])?, u64::try_from(micros).ok()?)
        }
        _ => return None,
    };
    if minutes >= 60 || seconds >= 60_000_000 {
        return None;
    }
    let minutes = i128::from(digits(hours)?) * 60 + i128::from(minutes);
    let micros = minutes * 60_000_000 + i128::from(seconds);
    (if is_negative { -micros } else { micros }).try_into().ok()
}

/// Microseconds since midnight.
#[inline]
pub fn time(text: &[u8]) -> Option<i64> {
    duration(text).filter(|micros| (0..MICROS_PER_DAY).contains(micros))
}

/// Microseconds since 1970 of `2031-05-06 07:08:09.5`, which may end in `+00` and ` BC`.
#[inline]
pub fn timestamp(text: &[u8]) -> Option<i64> {
    let (text, is_bc) = era(text);
    let (day, clock) = cut(text.strip_suffix(b"+00").unwrap_or(text), b' ');
    let micros = i128::from(date_in_era(day, is_bc)?) * i128::from(MICROS_PER_DAY);
    (micros + i128::from(time(clock)?)).try_into().ok()
}

#[cfg(test)]
mod tests {
    use chrono::{Datelike, NaiveDate};
    use datafusion::arrow::datatypes::{Decimal128Type, Decimal256Type, i256};

    use super::*;

    #[test]
    fn integers_reach_their_limits_and_no_further() {
        assert_eq!(integer(b"-9223372036854775808"), Some(i64::MIN));
        assert_eq!(integer(b"9223372036854775807"), Some(i64::MAX));
        for text in ["9223372036854775808", "99999999999999999999", "", "-", "1.5"] {
            assert_eq!(integer::<i64>(text.as_bytes()), None, "{text}");
        }
        assert_eq!(integer::<i16>(b"32768"), None);
    }

    #[test]
    fn decimals_are_rescaled_and_never_rounded() {
        let cents = |text: &str| decimal::<Decimal128Type>(text.as_bytes(), 5, 2);
        assert_eq!(["-0.5", "999.99000", "7"].map(cents), [Some(-50), Some(99_999), Some(700)]);
        assert_eq!(["1000", "0.001", "NaN", "1e2", "", "0.00x"].map(cents), [None; 6]);
        let nines = "9".repeat(76);
        assert_eq!(decimal::<Decimal256Type>(nines.as_bytes(), 76, 0), i256::from_string(&nines));
    }

    #[test]
    fn days_agree_with_chrono() {
        for day in (-1_000_000..1_000_000).step_by(13) {
            let date = NaiveDate::from_epoch_days(day).unwrap();
            let ours = days(date.year().into(), date.month() as u8, date.day() as u8);
            assert_eq!(ours, Some(day.into()), "{date}");
        }
        for text in ["2023-02-29", "2031-05-00", "2031-13-01", "infinity"] {
            assert_eq!(date(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn times_keep_every_digit() {
        assert_eq!(timestamp(b"1969-12-31 23:59:59.999999+00"), Some(-1));
        assert_eq!(timestamp(b"294276-12-31 23:59:59"), None);
        assert_eq!(duration(b"-25:00:00.5"), Some(-90_000_500_000));
        assert_eq!([time(b"24:00:00"), time(b"00:00:00.0000001")], [None; 2]);
    }
}
