//! The dates and times that `.datetime()` makes of strings.

use std::cmp::Ordering;

use chrono::{NaiveDate, NaiveTime, TimeDelta, Timelike};
use datafusion::common::{Result, exec_err, not_impl_err};
use itertools::iproduct;

use super::template::Field::{self, *};
use super::template::{Fields, Template};

const MAX_OFFSET_HOURS: i64 = 15;
const MAX_YEAR: u32 = 9999;

/// A date, a time, or both.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    date: Option<NaiveDate>,
    time: Option<NaiveTime>,
    /// Minutes east of UTC.
    offset: Option<i64>,
}

impl Moment {
    /// Without a template, the text is in one of the ISO formats.
    pub(super) fn parse(text: &str, template: Option<&str>) -> Result<Option<Self>> {
        let Some(template) = template else {
            let times = ["HH24:MI:SS", "HH24:MI:SS.US"].into_iter();
            let formats =
                iproduct!(["", "YYYY-MM-DD ", "YYYY-MM-DD\"T\""], times, ["", "TZH", "TZH:TZM"]);
            let formats = formats.map(|(date, time, zone)| [date, time, zone].concat());
            let mut all = ["YYYY-MM-DD".to_owned()].into_iter().chain(formats);
            return all.find_map(|it| Self::parse(text, Some(&it)).transpose()).transpose();
        };
        let Some(fields) = Template::parse(template)?.read(text) else { return Ok(None) };
        let has_date = [Year, Month, Day].iter().any(|it| fields.get(*it).is_some());
        if has_date && !fields.get(Year).is_some_and(|it| (1..=MAX_YEAR).contains(&it)) {
            return not_impl_err!("a date in a JSON path whose year is not from 1 to {MAX_YEAR}");
        }
        Ok(Self::of(&fields))
    }

    /// `None` if a field is out of range.
    fn of(fields: &Fields) -> Option<Self> {
        let has = |any: &[Field]| any.iter().any(|it| fields.get(*it).is_some());
        let value = |field| fields.get(field).unwrap_or(0);
        let mut moment = Self { date: None, time: None, offset: None };
        if let Some(year) = fields.get(Year) {
            let (month, day) = (value(Month).max(1), value(Day).max(1));
            moment.date = Some(NaiveDate::from_ymd_opt(year as i32, month, day)?);
        }
        if has(&[Hour, Hour12, Minute, Second, Microsecond]) {
            let hour = match fields.get(Hour12) {
                Some(hour) => (1..=12).contains(&hour).then_some(hour % 12)?,
                None => value(Hour),
            };
            let micros = Some(value(Microsecond)).filter(|it| *it < 1_000_000)?;
            moment.time =
                Some(NaiveTime::from_hms_micro_opt(hour, value(Minute), value(Second), micros)?);
        }
        if has(&[ZoneHour, ZoneMinute]) {
            let (hours, minutes) = (i64::from(value(ZoneHour)), i64::from(value(ZoneMinute)));
            let is_valid = moment.time.is_some() && hours <= MAX_OFFSET_HOURS && minutes < 60;
            let east = is_valid.then_some(hours * 60 + minutes)?;
            moment.offset = Some(if fields.is_west { -east } else { east });
        }
        (moment.date.is_some() || moment.time.is_some()).then_some(moment)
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

    /// `None` if only one of the two has a date.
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
