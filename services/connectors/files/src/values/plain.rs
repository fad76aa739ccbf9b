//! Quick readers for the forms in which programs write numbers and dates. Each accepts a part of
//! what the general parser accepts, and gives the same value.

use chrono::{FixedOffset, NaiveDate, NaiveTime};

use super::moment::Moment;

const MAX_DIGITS: usize = 19;

const POWERS_OF_TEN: [i128; 39] = {
    let (mut powers, mut at) = ([1; 39], 1);
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

/// A number such as `-12` or `1234.50`.
#[derive(Clone, Copy)]
pub(super) struct Plain {
    digits: u64,
    is_negative: bool,
    pub scale: u32,
}

impl Plain {
    #[inline]
    pub(super) fn parse(text: &str) -> Option<Self> {
        let unsigned = text.strip_prefix('-');
        let bytes = unsigned.unwrap_or(text).as_bytes();
        // `007` is a code.
        if bytes.len() > MAX_DIGITS || matches!(bytes, [] | [b'0', b'0'..=b'9', ..]) {
            return None;
        }
        let (mut digits, mut scale) = (0, 0);
        for (at, byte) in bytes.iter().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + u64::from(byte - b'0'),
                b'.' if scale == 0 && at > 0 && at + 1 < bytes.len() => {
                    scale = (bytes.len() - at - 1) as u32;
                }
                _ => return None,
            }
        }
        Some(Self { digits, is_negative: unsigned.is_some(), scale })
    }

    fn unscaled(self) -> i128 {
        if self.is_negative { -i128::from(self.digits) } else { self.digits.into() }
    }

    pub(super) fn to_integer(self) -> Option<i64> {
        self.unscaled().try_into().ok().filter(|_| self.scale == 0)
    }

    pub(super) fn to_decimal(self, precision: u32, scale: u32) -> Option<i128> {
        let added = scale.checked_sub(self.scale)?;
        let limit = POWERS_OF_TEN.get(precision.checked_sub(added)? as usize)?;
        let factor = POWERS_OF_TEN.get(added as usize)?;
        (precision <= 38 && i128::from(self.digits) < *limit).then(|| self.unscaled() * factor)
    }

    /// `text` is what it was parsed from.
    pub(super) fn to_float(self, text: &str) -> Option<f64> {
        match i128::from(self.digits) {
            // Both operands are exact, so the quotient is correctly rounded.
            digits if digits < POWERS_OF_TEN[15] => {
                let power = POWERS_OF_TEN[self.scale as usize] as u64;
                Some(self.unscaled() as i64 as f64 / power as f64)
            }
            digits if digits < POWERS_OF_TEN[17] && self.scale > 0 => text.parse().ok(),
            _ => None,
        }
    }
}

fn number(digits: &[u8]) -> Option<u32> {
    let add = |sum, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + u32::from(byte - b'0'));
    digits.iter().try_fold(0, add)
}

/// A date such as `2026-04-03`, perhaps with a time such as `T17:06:07.5+02:00`.
#[inline]
pub(super) fn moment(text: &str) -> Option<Moment> {
    let (day, clock) = text.as_bytes().split_first_chunk::<10>()?;
    let year = number(&day[..4]).filter(|year| *year > 0 && day[4] == b'-' && day[7] == b'-')?;
    let date = NaiveDate::from_ymd_opt(year as i32, number(&day[5..7])?, number(&day[8..])?)?;
    if clock.is_empty() {
        return Some(Moment { date, time: None, zone: None, is_century_assumed: false });
    }
    let (clock @ [b' ' | b'T', _, _, b':', _, _, b':', _, _], rest) = clock.split_first_chunk()?
    else {
        return None;
    };
    let (fraction, zone) = match rest {
        [fraction @ .., b'Z'] => (fraction, FixedOffset::east_opt(0)),
        [fraction @ .., sign @ (b'+' | b'-'), a, b, b':', c @ b'0'..=b'5', d] => {
            let seconds = (number(&[*a, *b])? * 3600 + number(&[*c, *d])? * 60) as i32;
            (fraction, Some(FixedOffset::east_opt(if *sign == b'-' { -seconds } else { seconds })?))
        }
        fraction => (fraction, None),
    };
    let nanosecond = match fraction {
        [] => 0,
        [b'.', digits @ ..] if (1..=9).contains(&digits.len()) => {
            number(digits)? * POWERS_OF_TEN[9 - digits.len()] as u32
        }
        _ => return None,
    };
    let (hour, minute, second) =
        (number(&clock[1..3])?, number(&clock[4..6])?, number(&clock[7..])?);
    let time = Some(NaiveTime::from_hms_nano_opt(hour, minute, second, nanosecond)?);
    Some(Moment { date, time, zone, is_century_assumed: false })
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::super::{Notation, moment, number};
    use super::Plain;

    /// Texts that differ from one of `models` in a few places.
    fn near(models: &'static [&str]) -> impl Iterator<Item = String> {
        let mut random = StdRng::seed_from_u64(1);
        models.iter().cycle().take(50_000).map(move |model| {
            let mut text = model.as_bytes().to_vec();
            for _ in 0..random.random_range(0..3) {
                let at = random.random_range(0..text.len());
                text[at] = *b"00112345678999-+.,: TZe".choose(&mut random).unwrap();
            }
            text.truncate(text.len() - usize::from(random.random_bool(0.2)));
            String::from_utf8(text).unwrap()
        })
    }

    #[test]
    fn a_plain_number_is_what_the_general_parser_reads() {
        let models =
            &["0", "-0.0", "12.50", "-999.99", "0.12345678901234567", "9223372036854775807"];
        let mut accepted = 0;
        for text in near(models) {
            let Some(plain) = Plain::parse(&text) else { continue };
            let general = number::parse(&text, Notation::Point).filter(|it| !it.is_code()).unwrap();
            assert!(plain.to_integer().is_none_or(|it| general.to_integer() == Some(it)), "{text}");
            for (precision, scale) in [(5, 2), (2, 2), (38, 0), (38, 20), (38, 37)] {
                let agrees = |it| general.to_decimal(precision, scale) == Some(it);
                assert!(plain.to_decimal(precision, scale).is_none_or(agrees), "{text}");
            }
            let float = general.to_float().filter(|_| general.fits_float()).map(f64::to_bits);
            assert!(plain.to_float(&text).is_none_or(|it| float == Some(it.to_bits())), "{text}");
            accepted += 1;
        }
        assert!(accepted > 10_000);
    }

    #[test]
    fn a_plain_moment_is_what_the_general_parser_reads() {
        let models = &[
            "0001-02-28",
            "2026-04-03 23:59:59",
            "2026-04-03T17:06:07.123456789Z",
            "1969-12-31T00:06:07.5-02:30",
        ];
        let plain = near(models).filter_map(|text| Some((super::moment(&text)?, text)));
        let checked = plain.inspect(|(plain, text)| {
            for order in Notation::DATES {
                assert_eq!(moment::parse(text, order), Some(*plain), "{text}");
            }
        });
        assert!(checked.count() > 10_000);
    }
}
