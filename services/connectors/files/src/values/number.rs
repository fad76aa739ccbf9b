//! Numbers as people write them: `1234.5`, `1,234.50`, `1.234,5`, `1 234,5`, `1e-7`.

use super::Notation;

pub(super) const MAX_DIGITS: u32 = 38;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Exact {
        unscaled: i128,
        scale: u32,
        /// Whether it is spelled as a postcode or a telephone number is: `007`, `+4930123456`.
        is_code: bool,
    },
    Approximate(f64),
}

/// `text` has no blanks around it.
pub(super) fn parse(text: &str, notation: Notation) -> Option<Number> {
    let (point, group) = if notation == Notation::Comma { (',', '.') } else { ('.', ',') };
    let (is_negative, digits) = match text.strip_prefix(['-', '−']) {
        Some(digits) => (true, digits),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let (mut unscaled, mut count, mut scale) = (0_i128, 0_u32, None);
    let (mut in_group, mut separator) = (0, None);
    for character in digits.chars() {
        match (character, &mut scale) {
            ('0'..='9', scale) => {
                unscaled =
                    unscaled.checked_mul(10)?.checked_add((character as u8 - b'0').into())?;
                count += 1;
                *scale.as_mut().unwrap_or(&mut in_group) += 1;
            }
            (_, None) if character == point => scale = Some(0),
            (_, None) if character == group || " \u{a0}\u{202f}'’".contains(character) => {
                let is_first =
                    separator.is_none() && (1..=3).contains(&in_group) && !digits.starts_with('0');
                if !is_first && (in_group != 3 || separator != Some(character)) {
                    return None;
                }
                (in_group, separator) = (0, Some(character));
            }
            _ => return approximate(digits, point, is_negative),
        }
    }
    if count == 0 || count > MAX_DIGITS || scale == Some(0) || separator.is_some() && in_group != 3
    {
        return None;
    }
    let is_telephone = text.starts_with('+') && count >= 7 || separator == Some(' ');
    let is_code = digits.starts_with('0') && in_group > 1 || is_telephone && scale.is_none();
    let unscaled = if is_negative { -unscaled } else { unscaled };
    Some(Number::Exact { unscaled, scale: scale.unwrap_or(0), is_code })
}

fn approximate(digits: &str, point: char, is_negative: bool) -> Option<Number> {
    let value: f64 = if ["NaN", "nan", "Infinity", "Inf", "inf"].contains(&digits) {
        digits.parse().ok()?
    } else {
        let (mantissa, exponent) = digits.split_once(['e', 'E'])?;
        let is_plain = mantissa.chars().all(|c| c.is_ascii_digit() || c == point);
        // `12E3` and `0e12` are likelier to be codes.
        let is_marked = mantissa.contains(point)
            || exponent.starts_with(['+', '-'])
            || digits.contains('e') && !digits.starts_with('0');
        let value = (is_plain && is_marked).then(|| digits.replace(point, ".").parse().ok())?;
        value.filter(|value: &f64| value.is_finite())?
    };
    Some(Number::Approximate(if is_negative { -value } else { value }))
}

/// A number as JSON writes it.
pub(super) fn parse_stored(text: &str) -> Option<Number> {
    let exponential = || text.parse().ok().filter(|value: &f64| value.is_finite());
    match text.contains(['e', 'E']) {
        true => exponential().map(Number::Approximate),
        false => parse(text, Notation::Point),
    }
}

/// NaN or an infinity, as JavaScript spells it.
pub(super) fn parse_not_finite(text: &str) -> Option<Number> {
    matches!(text, "NaN" | "nan" | "Infinity" | "-Infinity").then(|| parse_stored(text))?
}

fn digits(unscaled: i128) -> u32 {
    unscaled.unsigned_abs().checked_ilog10().map_or(0, |log| log + 1)
}

impl Number {
    pub(super) fn is_finite(self) -> bool {
        !matches!(self, Self::Approximate(value) if !value.is_finite())
    }

    pub(super) fn is_code(self) -> bool {
        matches!(self, Self::Exact { is_code: true, .. })
    }

    /// The digits before the point and after it.
    pub(super) fn size(self) -> Option<(u32, u32)> {
        let Self::Exact { unscaled, scale, .. } = self else { return None };
        Some((digits(unscaled).saturating_sub(scale), scale))
    }

    /// The same number without an exponent, if a decimal can hold it.
    pub(super) fn written_out(self) -> Option<Self> {
        let Self::Approximate(value) = self else { return Some(self) };
        parse(&value.is_finite().then(|| value.to_string())?, Notation::Point)
    }

    /// `None` if a decimal of this size would not hold it exactly.
    pub(super) fn to_decimal(self, precision: u32, wanted: u32) -> Option<i128> {
        let (unscaled, scale) = match self {
            Self::Exact { unscaled, scale, .. } => (unscaled, scale),
            Self::Approximate(_) => return self.written_out()?.to_decimal(precision, wanted),
        };
        let factor = 10_i128.checked_pow(scale.abs_diff(wanted))?;
        let rescaled = match scale <= wanted {
            true => unscaled.checked_mul(factor)?,
            false => (unscaled % factor == 0).then(|| unscaled / factor)?,
        };
        (digits(rescaled) <= precision).then_some(rescaled)
    }

    pub(super) fn to_integer(self) -> Option<i64> {
        self.to_decimal(MAX_DIGITS, 0)?.try_into().ok()
    }

    /// Whether it has no more digits than a printed float does.
    pub(super) fn fits_float(self) -> bool {
        match self {
            Self::Exact { unscaled, scale, .. } => {
                unscaled.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS
                    || scale > 0 && digits(unscaled) <= 17
            }
            Self::Approximate(_) => true,
        }
    }

    /// The nearest float.
    pub(super) fn to_float(self) -> Option<f64> {
        match self {
            // Both operands are exact, so the quotient is correctly rounded.
            Self::Exact { unscaled, scale: scale @ ..=15, .. } if digits(unscaled) <= 15 => {
                Some(unscaled as f64 / 10_u64.pow(scale) as f64)
            }
            Self::Exact { unscaled, scale, .. } => format!("{unscaled}e-{scale}").parse().ok(),
            Self::Approximate(value) => Some(value),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn readings(text: &str) -> [Option<f64>; 2] {
        Notation::NUMBERS.map(|notation| parse(text, notation).and_then(Number::to_float))
    }

    #[test]
    fn each_notation_reads_only_what_is_well_formed_in_it() {
        assert_eq!(readings("-12"), [Some(-12.0), Some(-12.0)]);
        assert_eq!(readings("1,234"), [Some(1234.0), Some(1.234)]);
        assert_eq!(readings("0,234"), [None, Some(0.234)]);
        assert_eq!(readings("1.234.567,5"), [None, Some(1_234_567.5)]);
        assert_eq!(readings("1'234.5"), [Some(1234.5), None]);
        assert_eq!(readings("1,5E+03"), [None, Some(1500.0)]);
        for text in ["", "-", "1.", "1,23,4", "1,234 567", "12E3", "1e999", "1.2.3", "--1", "e5"] {
            assert_eq!(readings(text), [None, None], "{text}");
        }
    }

    #[test]
    fn a_decimal_is_never_rounded() {
        let decimal = |text| parse(text, Notation::Point).unwrap().to_decimal(5, 2);
        assert_eq!(decimal("1.5"), Some(150));
        assert_eq!(decimal("1.500"), Some(150));
        assert_eq!(decimal("1e-2"), Some(1));
        assert_eq!(decimal("1.505"), None);
        assert_eq!(decimal("1000"), None);
        assert_eq!(decimal("NaN"), None);
    }
}
