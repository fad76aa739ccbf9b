//! Dates and times as people write them: `2026-04-03`, `3/4/2026 5:06 PM`, `3 April 2026`.

use chrono::{FixedOffset, Month, NaiveDate, NaiveTime, Timelike};
use itertools::Itertools;

use super::Notation;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Moment {
    pub date: NaiveDate,
    pub time: Option<NaiveTime>,
    pub zone: Option<FixedOffset>,
    /// Whether the year had two digits, and was taken to be from 1969 to 2068.
    pub is_century_assumed: bool,
}

impl Moment {
    /// Since the epoch; in UTC if it has a zone. `None` if that would drop digits or overflow.
    pub(super) fn ticks(self, in_nanoseconds: bool) -> Option<i64> {
        let local = self.date.and_time(self.time.unwrap_or_default());
        let moment =
            self.zone.map_or(Some(local), |zone| local.checked_sub_offset(zone))?.and_utc();
        match in_nanoseconds {
            true => moment.timestamp_nanos_opt(),
            false => (moment.nanosecond() % 1000 == 0).then(|| moment.timestamp_micros()),
        }
    }
}

/// `text` has no blanks around it.
pub(super) fn parse(text: &str, order: Notation) -> Option<Moment> {
    if !(6..=48).contains(&text.len()) {
        return None;
    }
    let (day, clock) = match text.find(':') {
        Some(colon) => {
            let split = text[..colon].rfind([' ', 'T'])?;
            (text[..split].trim_end_matches([' ', ',']), Some(&text[split + 1..]))
        }
        None => (text, None),
    };
    let (date, is_century_assumed) = date(day, order)?;
    let Some(clock) = clock else {
        return Some(Moment { date, time: None, zone: None, is_century_assumed });
    };
    let (clock, zone) = split_zone(clock)?;
    Some(Moment { date, time: Some(time(clock)?), zone, is_century_assumed })
}

fn number(text: &str, digits: std::ops::RangeInclusive<usize>) -> Option<u32> {
    let is_plain = digits.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    is_plain.then(|| text.parse().ok())?
}

fn month_name(text: &str) -> Option<u32> {
    let name = if text.eq_ignore_ascii_case("sept") { "sep" } else { text };
    name.parse::<Month>().ok().map(|month| month.number_from_month())
}

fn date(text: &str, order: Notation) -> Option<(NaiveDate, bool)> {
    let parts = text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty());
    let (first, second, third) = parts.collect_tuple()?;
    let small = |text| number(text, 1..=2);
    let (year, month, day) = match (month_name(first), month_name(second)) {
        (Some(month), _) => (third, month, small(second)?),
        (_, Some(month)) if first.len() == 4 => (first, month, small(third)?),
        (_, Some(month)) => (third, month, small(first)?),
        (None, None) => {
            let mark = *text.as_bytes().get(first.len())?;
            let is_regular = text.len() == first.len() + second.len() + third.len() + 2
                && text.as_bytes()[first.len() + second.len() + 1] == mark;
            // `1.2.10` and `2024.1.2` are versions.
            let is_padded = [first, second, third].iter().all(|part| part.len() > 1);
            let is_dated = mark == b'/'
                || mark == b'-' && first.len() == 4
                || b".-".contains(&mark) && (is_padded || third.len() == 4);
            match order {
                _ if !is_regular || !is_dated => return None,
                _ if first.len() == 4 => (first, small(second)?, small(third)?),
                Notation::MonthFirst => (third, small(first)?, small(second)?),
                _ => (third, small(second)?, small(first)?),
            }
        }
    };
    let full = match number(year, 2..=2) {
        Some(short) => short + if short < 69 { 2000 } else { 1900 },
        None => number(year, 4..=4).filter(|year| *year > 0)?,
    };
    Some((NaiveDate::from_ymd_opt(full as i32, month, day)?, year.len() == 2))
}

fn split_zone(clock: &str) -> Option<(&str, Option<FixedOffset>)> {
    if let Some(clock) = ["Z", "UTC", "GMT"].iter().find_map(|name| clock.strip_suffix(name)) {
        return Some((clock.trim_end(), FixedOffset::east_opt(0)));
    }
    let Some(at) = clock.find(['+', '-']) else { return Some((clock, None)) };
    let (hours, minutes) = clock[at + 1..].split_at_checked(2)?;
    let minutes = match minutes {
        "" => 0,
        _ => number(minutes.strip_prefix(':').unwrap_or(minutes), 2..=2).filter(|m| *m < 60)?,
    };
    let seconds = (number(hours, 2..=2)? * 3600 + minutes * 60) as i32;
    let zone =
        FixedOffset::east_opt(if clock[at..].starts_with('-') { -seconds } else { seconds })?;
    Some((clock[..at].trim_end(), Some(zone)))
}

/// A time of day with no zone.
pub(super) fn time(text: &str) -> Option<NaiveTime> {
    let (clock, suffix) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let mut parts = clock.trim_end().splitn(3, ':');
    let (hour, minute) = (number(parts.next()?, 1..=2)?, number(parts.next()?, 2..=2)?);
    let seconds = parts.next().unwrap_or("00");
    let (second, fraction) = seconds.split_once(['.', ',']).unwrap_or((seconds, "0"));
    let nanosecond = number(fraction, 1..=9)? * 10_u32.pow(9 - fraction.len() as u32);
    let hour = match suffix {
        "" => hour,
        "AM" | "am" if (1..=12).contains(&hour) => hour % 12,
        "PM" | "pm" if (1..=12).contains(&hour) => hour % 12 + 12,
        _ => return None,
    };
    NaiveTime::from_hms_nano_opt(hour, minute, number(second, 2..=2)?, nanosecond)
}

/// Since midnight. `None` if that would drop digits.
pub(super) fn microseconds(time: NaiveTime) -> Option<i64> {
    let since_midnight = (time - NaiveTime::MIN).num_microseconds();
    since_midnight.filter(|_| time.nanosecond().is_multiple_of(1000))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(text: &str) -> [Option<i64>; 2] {
        Notation::DATES.map(|order| parse(text, order)?.ticks(false))
    }

    #[test]
    fn spellings_of_one_moment_agree() {
        let same = |one, others: &[&str]| {
            assert!(ticks(one)[0].is_some());
            others.iter().for_each(|other| assert_eq!(ticks(other), ticks(one), "{other}"));
        };
        same("2026-04-03", &["2026/4/3", "3 April 2026", "Apr 3, 2026", "03-APR-2026"]);
        same("2026-04-03 17:06", &["2026-04-03T19:06:00.0+02:00", "Apr 3, 2026, 5:06 PM"]);
        same("2026-04-03 00:06", &["2026-04-03 12:06 am", "2026-04-02 23:06:00 -0100"]);
    }

    #[test]
    fn the_order_decides_between_day_and_month() {
        assert_eq!(ticks("03/04/2026"), [ticks("2026-04-03")[0], ticks("2026-03-04")[0]]);
        assert_eq!(ticks("13.04.2026"), [ticks("2026-04-13")[0], None]);
    }

    #[test]
    fn other_text_is_no_date() {
        let texts = ["1.2.10", "2024.1.2", "2026-02-30", "0000-01-01", "1 2 2026", "2026-04/03"];
        for text in texts.into_iter().chain(["2026-04-03 24:00", "2026-04-03 10:00+é", "-1-2-2026"])
        {
            assert_eq!(ticks(text), [None, None], "{text}");
        }
    }
}
