//! The dates and times that `.datetime()` makes of strings.

use std::cmp::Ordering;

use chrono::{NaiveDate, NaiveTime, TimeDelta, Timelike};
use datafusion::common::{Result, exec_err};

const MAX_OFFSET_HOURS: u32 = 15;

/// A date, a time, or both.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    date: Option<NaiveDate>,
    time: Option<NaiveTime>,
    /// Minutes east of UTC.
    offset: Option<i64>,
}

impl Moment {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = text.trim_ascii();
        let (date, rest) = match NaiveDate::parse_and_remainder(text, "%Y-%m-%d") {
            Ok((date, "")) => return Some(Self { date: Some(date), time: None, offset: None }),
            Ok((date, rest)) => (Some(date), rest.strip_prefix([' ', 'T'])?),
            Err(_) => (None, text),
        };
        let (time, zone) = NaiveTime::parse_and_remainder(rest, "%H:%M:%S%.f").ok()?;
        let offset = if zone.is_empty() { None } else { Some(offset(zone.trim_ascii_start())?) };
        // There are no leap seconds, and nothing finer than microseconds.
        let is_valid = time.nanosecond() < 1_000_000_000 && time.nanosecond() % 1000 == 0;
        is_valid.then_some(Self { date, time: Some(time), offset })
    }

    pub(super) fn type_name(self) -> &'static str {
        match (self.date, self.time, self.offset) {
            (_, None, _) => "date",
            (None, _, None) => "time without time zone",
            (None, _, Some(_)) => "time with time zone",
            (Some(_), _, None) => "timestamp without time zone",
            (Some(_), _, Some(_)) => "timestamp with time zone",
        }
    }

    /// `None` if only one has a date.
    pub(super) fn compare(self, other: Self) -> Result<Option<Ordering>> {
        if self.date.is_some() != other.date.is_some() {
            return Ok(None);
        }
        if self.offset.is_some() != other.offset.is_some() {
            let (a, b) = (self.type_name(), other.type_name());
            return exec_err!("a JSON path cannot compare a {a} with a {b}");
        }
        let key = |it: Self| {
            let offset = it.offset.unwrap_or(0);
            let local = it.date.unwrap_or_default().and_time(it.time.unwrap_or_default());
            // Two times of day are equal only in the same zone.
            let tie = it.date.is_none().then_some(-offset);
            (local.checked_sub_signed(TimeDelta::minutes(offset)), tie)
        };
        Ok(Some(key(self).cmp(&key(other))))
    }

    /// As a JSON string.
    pub(super) fn write(self, out: &mut String) {
        let time = self.time.map(|time| match time.nanosecond() {
            0 => time.to_string(),
            _ => time.to_string().trim_end_matches('0').to_owned(),
        });
        let offset = self.offset.map(|it| {
            format!("{}{:02}:{:02}", if it < 0 { '-' } else { '+' }, it.abs() / 60, it.abs() % 60)
        });
        out.push('"');
        out.extend(self.date.map(|it| it.to_string()));
        out.extend(self.date.and(self.time).map(|_| 'T'));
        out.extend(time.into_iter().chain(offset));
        out.push('"');
    }
}

/// As in `+3` or `-05:30`.
fn offset(zone: &str) -> Option<i64> {
    let unsigned = zone.strip_prefix(['+', '-'])?;
    let (hours, minutes) = unsigned.split_once(':').unwrap_or((unsigned, "0"));
    let hours = hours.parse::<u32>().ok().filter(|it| *it <= MAX_OFFSET_HOURS)?;
    let minutes = i64::from(hours * 60 + minutes.parse::<u32>().ok().filter(|it| *it < 60)?);
    Some(if zone.starts_with('-') { -minutes } else { minutes })
}
