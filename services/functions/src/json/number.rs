//! The numbers of `jsonb`, which are exact and keep their trailing zeros.

use std::cmp::Ordering;
use std::iter::repeat_n;

use bigdecimal::BigDecimal;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

/// The limits of PostgreSQL's `numeric`.
const MAX_WHOLE_DIGITS: i64 = 131_072;
const MAX_PLACES: i64 = 16_383;

/// Splits a number into whether it is negative, its digits before the point, and those after.
fn parts(number: &str) -> (bool, &str, &str) {
    let unsigned = number.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    (unsigned.len() < number.len(), whole, fraction)
}

fn out_of_range() -> DataFusionError {
    exec_datafusion_err!("a number in JSON is out of range for numeric")
}

/// Writes the number without an exponent, and without a sign if it is zero.
pub(super) fn write(number: &str, out: &mut String) -> Result<()> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let exponent = i64::from(exponent.parse::<i32>().map_err(|_| out_of_range())?);
    let (is_negative, whole, fraction) = parts(mantissa);
    let digits = || whole.chars().chain(fraction.chars()).skip_while(|it| *it == '0');
    let (count, places) = (digits().count() as i64, fraction.len() as i64 - exponent);
    let before_point = if count == 0 { -places.max(0) } else { count - places };
    if before_point > MAX_WHOLE_DIGITS || places > MAX_PLACES {
        return Err(out_of_range());
    }
    if is_negative && count > 0 {
        out.push('-');
    }
    let leading = repeat_n('0', (1 - before_point).max(0) as usize);
    let mut padded = leading.chain(digits()).chain(std::iter::repeat('0'));
    out.extend(padded.by_ref().take(before_point.max(1) as usize));
    if places > 0 {
        out.push('.');
        out.extend(padded.take(places as usize));
    }
    Ok(())
}

pub(super) fn canonical(number: &str) -> Result<String> {
    let mut out = String::new();
    write(number, &mut out).map(|()| out)
}

/// A canonical number, to compute with.
pub(super) fn decimal(number: &str) -> Result<BigDecimal> {
    number.parse().map_err(|_| out_of_range())
}

/// Compares canonical numbers.
pub(super) fn compare(a: &str, b: &str) -> Ordering {
    fn size<'a>(whole: &'a str, fraction: &'a str) -> (usize, &'a str, &'a str) {
        (whole.len(), whole, fraction.trim_end_matches('0'))
    }
    let (a, b) = (parts(a), parts(b));
    let by_size = size(a.1, a.2).cmp(&size(b.1, b.2));
    b.0.cmp(&a.0).then(if a.0 { by_size.reverse() } else { by_size })
}

/// Writes bytes that compare as a canonical number does.
pub(super) fn write_key(number: &str, key: &mut Vec<u8>) {
    let (is_negative, whole, fraction) = parts(number);
    key.push(u8::from(!is_negative));
    let start = key.len();
    key.extend((whole.len() as u32).to_be_bytes());
    key.extend(whole.bytes().chain(fraction.trim_end_matches('0').bytes()).chain([0]));
    if is_negative {
        key[start..].iter_mut().for_each(|it| *it = !*it);
    }
}
