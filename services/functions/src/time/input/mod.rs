//! PostgreSQL's spellings of dates and times: `1999-01-08 04:05 PM`, `Jan 8 1999`, `19990108T0405Z`.
//!
//! Where the order of a date's numbers is ambiguous, it is month, day, year.

mod fields;

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};

use self::fields::{Fields, Written, month_named, once};
use super::formatting::WEEKDAYS;
use super::values::{JULIAN_EPOCH, MICROSECOND, MINUTE, SECOND};
use super::zone::{Zone, signed_seconds};

/// The words whose value depends on when they are read, with their distance from today.
const RELATIVE_DAYS: [(&str, i64); 4] =
    [("now", 0), ("today", 0), ("tomorrow", 1), ("yesterday", -1)];
const FILLERS: [&str; 7] = ["t", "at", "on", "tues", "weds", "thur", "thurs"];

/// Whether the text has a relative word such as `today`, so that its value changes over time.
pub fn depends_on_the_clock(text: &str) -> bool {
    let mut words = text.split(|it: char| !it.is_ascii_alphabetic());
    words.any(|word| RELATIVE_DAYS.iter().any(|it| word.eq_ignore_ascii_case(it.0)))
}

pub(super) struct Reader<'a> {
    /// The zone in which `today` is meant.
    pub(super) zone: &'a Zone,
    /// Whether a bare number is a time, and not a date.
    pub(super) wants_time: bool,
    /// Whether to keep nanoseconds. Otherwise seconds are rounded to six places.
    pub(super) keeps_nanos: bool,
}

impl Reader<'_> {
    pub(super) fn read(&self, mut text: &str) -> Option<Written> {
        let mut fields = Fields::default();
        loop {
            take(&mut text, |it| it.is_ascii_whitespace() || it == b',');
            match text.as_bytes().first() {
                None => return fields.finish(),
                Some(b'0'..=b'9') => self.digits(&mut text, &mut fields)?,
                Some(b'+' | b'-') => once(&mut fields.zone, offset(&mut text)?)?,
                Some(_) => self.letters(&mut text, &mut fields)?,
            }
        }
    }

    fn digits(&self, text: &mut &str, fields: &mut Fields) -> Option<()> {
        let mut after = *text;
        let digits = take(&mut after, |it| it.is_ascii_digit());
        let is_time = fields.has_date() || (self.wants_time && !after.contains(':'));
        match *after.as_bytes() {
            [b':', ..] => {
                let clock = take(text, |it| it.is_ascii_digit() || it == b':' || it == b'.');
                once(&mut fields.time, self.clock(clock)?)
            }
            _ if is_time => {
                let packed = take(text, |it| it.is_ascii_digit() || it == b'.');
                once(&mut fields.time, self.packed_clock(packed)?)
            }
            [mark @ (b'-' | b'/' | b'.'), next, ..] => fields.whole_date(take(text, |it| {
                it.is_ascii_digit()
                    || it == mark
                    || (it.is_ascii_alphabetic() && !next.is_ascii_digit())
            })),
            _ => {
                *text = after;
                if digits.len() >= 6 { fields.packed_date(digits) } else { fields.number(digits) }
            }
        }
    }

    fn letters(&self, text: &mut &str, fields: &mut Fields) -> Option<()> {
        let whole = *text;
        let word = take(text, |it| it.is_ascii_alphabetic());
        let is = |known: &str| word.eq_ignore_ascii_case(known);
        match word {
            _ if FILLERS.into_iter().any(is) => Some(()),
            _ if is("z") => once(&mut fields.zone, Zone::UTC),
            _ if is("am") || is("pm") => once(&mut fields.is_pm, is("pm")),
            _ if is("ad") || is("bc") => once(&mut fields.is_bc, is("bc")),
            _ if is("j") => {
                let day: i32 = take(text, |it| it.is_ascii_digit()).parse().ok()?;
                fields.set_date(NaiveDate::from_epoch_days(day - JULIAN_EPOCH)?)
            }
            _ if is("allballs") => {
                once(&mut fields.time, (0, 0)).and(once(&mut fields.zone, Zone::UTC))
            }
            _ if is("epoch") && !self.wants_time => {
                fields.set_moment(DateTime::UNIX_EPOCH.naive_utc(), 0)
            }
            _ if let Some((_, days)) = RELATIVE_DAYS.iter().find(|it| is(it.0)) => {
                let now =
                    DateTime::from_timestamp_micros(Utc::now().timestamp_micros())?.naive_utc();
                let clock = self.zone.clock(now).ok()?;
                match is("now") {
                    true => fields.set_moment(clock, (clock - now).num_seconds()),
                    false => fields.set_date(clock.date() + TimeDelta::days(*days)),
                }
            }
            _ if month_named(word).is_some() && text.starts_with(['-', '/', '.']) => {
                *text = whole;
                fields.whole_date(take(text, is_in_name))
            }
            _ if let Some(month) = month_named(word) => fields.month_name(month),
            _ if WEEKDAYS.iter().any(|it| is(it) || is(&it[..3])) => Some(()),
            "" => None,
            _ => {
                *text = whole;
                once(&mut fields.zone, Zone::parse(take(text, is_in_name)).ok()?)
            }
        }
    }

    /// `hours:minutes[:seconds[.fraction]]`, or `minutes:seconds.fraction`.
    fn clock(&self, text: &str) -> Option<(i64, i64)> {
        let (whole, fraction) = text.split_once('.').map_or((text, None), |it| (it.0, Some(it.1)));
        let (first, rest) = whole.split_once(':')?;
        let parts = match rest.split_once(':') {
            Some((minutes, seconds)) => [first, minutes, seconds],
            None if fraction.is_some() => ["0", first, rest],
            None => [first, rest, "0"],
        };
        self.time(parts, fraction.unwrap_or_default())
    }

    /// `HHMM` or `HHMMSS`, perhaps with a fraction.
    fn packed_clock(&self, text: &str) -> Option<(i64, i64)> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        match whole.len() {
            4 => self.time([&whole[..2], &whole[2..], "0"], fraction),
            6 => self.time([&whole[..2], &whole[2..4], &whole[4..]], fraction),
            _ => None,
        }
    }

    fn time(&self, parts: [&str; 3], fraction: &str) -> Option<(i64, i64)> {
        let [hour, minute, second] = parts.map(|it| it.parse::<u8>().ok().map(i64::from));
        let (minute, second) = (minute.filter(|it| *it < 60)?, second.filter(|it| *it <= 60)?);
        let nanos = match fraction.len() {
            _ if fraction.contains(['.', ':']) => return None,
            0 => 0,
            7.. if !self.keeps_nanos => {
                let micros = format!("0.{fraction}").parse::<f64>().ok()? * 1e6;
                micros.round_ties_even() as i64 * MICROSECOND
            }
            places => {
                let places = places.min(9);
                fraction[..places].parse::<i64>().ok()? * 10_i64.pow(9 - places as u32)
            }
        };
        Some((hour?, minute * MINUTE + second * SECOND + nanos))
    }
}

/// `+5`, `+0530` or `-05:30`, which count eastwards.
fn offset(text: &mut &str) -> Option<Zone> {
    let sign = if text.starts_with('-') { -1 } else { 1 };
    *text = text[1..].trim_start();
    let digits = take(text, |it| it.is_ascii_digit() || it == b':');
    let seconds = match digits.len() {
        3 | 4 if !digits.contains(':') => {
            let (hours, minutes) = digits.split_at(digits.len() - 2);
            signed_seconds(hours)? + signed_seconds(minutes).filter(|it| *it < 60 * 3600)? / 60
        }
        _ => signed_seconds(digits)?,
    };
    (seconds < 24 * 3600).then_some(Zone::Fixed(sign * seconds))
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"+-/_.:".contains(&byte)
}

/// Takes the ASCII characters that pass the test from the start.
fn take<'a>(text: &mut &'a str, test: impl Fn(u8) -> bool) -> &'a str {
    let taken;
    (taken, *text) = text.split_at(text.bytes().position(|it| !test(it)).unwrap_or(text.len()));
    taken
}

#[cfg(test)]
mod tests {
    use super::{Reader, Zone};
    use crate::samples::texts;

    #[test]
    fn no_text_panics() {
        let pieces =
            "2024-01-05|1999|8|04:05|2147483647|040506|.|:|-|+|/| | |T|J|Jan|pm|BC|UTC|today|é";
        let pieces: Vec<_> = pieces.split('|').collect();
        for wants_time in [false, true] {
            let reader = Reader { zone: &Zone::UTC, wants_time, keeps_nanos: wants_time };
            assert!(texts(&pieces).filter_map(|it| reader.read(&it)).count() > 100);
        }
    }
}
