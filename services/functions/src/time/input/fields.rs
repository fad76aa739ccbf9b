//! The date and time fields parsed so far, and the rules for which field a bare number fills.

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta};

use crate::time::formatting::MONTHS;
use crate::time::values::{DAY, HOUR, nanos_of_day};
use crate::time::zone::Zone;

pub(crate) struct Written {
    pub(crate) date: Option<NaiveDate>,
    /// In nanoseconds, up to a whole day.
    pub(crate) time: Option<i64>,
    pub(crate) zone: Option<Zone>,
}

#[derive(Default)]
pub(super) struct Fields {
    year: Option<i32>,
    has_short_year: bool,
    pub(super) is_bc: Option<bool>,
    month: Option<i32>,
    has_month_name: bool,
    day: Option<i32>,
    day_of_year: Option<i32>,
    /// The hour, and the nanoseconds since it began.
    pub(super) time: Option<(i64, i64)>,
    pub(super) is_pm: Option<bool>,
    pub(super) zone: Option<Zone>,
}

impl Fields {
    pub(super) fn has_date(&self) -> bool {
        self.year.is_some() && (self.day_of_year.is_some() || self.month.and(self.day).is_some())
    }

    pub(super) fn set_date(&mut self, date: NaiveDate) -> Option<()> {
        once(&mut self.year, date.year())?;
        once(&mut self.month, date.month() as i32)?;
        once(&mut self.day, date.day() as i32)
    }

    pub(super) fn set_moment(&mut self, clock: NaiveDateTime, offset: i64) -> Option<()> {
        self.set_date(clock.date())?;
        once(&mut self.time, (nanos_of_day(clock) / HOUR, nanos_of_day(clock) % HOUR))?;
        once(&mut self.zone, Zone::Fixed(offset))
    }

    /// Parses a date with separators. A month name is read first, since it disambiguates the
    /// numbers.
    pub(super) fn whole_date(&mut self, text: &str) -> Option<()> {
        let parts = || text.split(['-', '/', '.']).filter(|it| !it.is_empty());
        let is_name = |part: &&str| part.starts_with(|it: char| it.is_ascii_alphabetic());
        if text.bytes().any(|it| it.is_ascii_alphabetic()) {
            parts().filter(is_name).try_for_each(|it| self.month_name(month_named(it)?))?;
        }
        parts().filter(|it| !is_name(it)).try_for_each(|it| self.number(it))?;
        (self.has_date() && self.time.is_none()).then_some(())
    }

    /// `YYYYMMDD` or `YYMMDD`.
    pub(super) fn packed_date(&mut self, digits: &str) -> Option<()> {
        let (year, rest) = digits.split_at(digits.len() - 4);
        self.has_short_year = year.len() == 2;
        once(&mut self.year, year.parse().ok()?)?;
        once(&mut self.month, rest[..2].parse().ok()?)?;
        once(&mut self.day, rest[2..].parse().ok()?)
    }

    pub(super) fn month_name(&mut self, month: i32) -> Option<()> {
        // In `8 Jan`, the 8 has been taken for the month.
        if !self.has_month_name && self.day.is_none() {
            self.day = self.month.take();
        }
        self.has_month_name = true;
        once(&mut self.month, month)
    }

    /// Gives a number to the field that is next.
    pub(super) fn number(&mut self, digits: &str) -> Option<()> {
        let (value, is_long) = (digits.parse().ok()?, digits.len() > 2);
        let slot = match (self.year, self.month, self.day) {
            _ if self.has_date() => return None,
            (Some(_), None, None) if digits.len() == 3 && (1..=366).contains(&value) => {
                &mut self.day_of_year
            }
            (None, Some(_), Some(_)) => {
                self.has_short_year = !is_long;
                &mut self.year
            }
            (None, month, None) if is_long && (month.is_none() || self.has_month_name) => {
                &mut self.year
            }
            (_, None, _) => &mut self.month,
            _ => &mut self.day,
        };
        once(slot, value)
    }

    pub(super) fn finish(self) -> Option<Written> {
        let date = match (self.year, self.month, self.day) {
            (None, None, None) => None,
            _ => Some(self.date()?),
        };
        let time = match (self.time, self.is_pm) {
            (None, None) => None,
            (Some((hour, rest)), None) => Some(hour * HOUR + rest),
            (Some((hour @ ..=12, rest)), Some(is_pm)) => {
                Some((hour % 12 + 12 * i64::from(is_pm)) * HOUR + rest)
            }
            _ => return None,
        };
        (time <= Some(DAY)).then_some(Written { date, time, zone: self.zone })
    }

    /// The year 0000 is 1 BC, as in ISO 8601.
    fn date(&self) -> Option<NaiveDate> {
        let year = match self.year? {
            year if self.is_bc == Some(true) => (year > 0).then(|| 1 - year)?,
            year if self.has_short_year => year + if year < 70 { 2000 } else { 1900 },
            year => year,
        };
        match self.day_of_year {
            Some(day) => NaiveDate::from_yo_opt(year, 1)?
                .checked_add_signed(TimeDelta::days((day - 1).into())),
            None => NaiveDate::from_ymd_opt(year, self.month? as u32, self.day? as u32),
        }
    }
}

pub(super) fn month_named(word: &str) -> Option<i32> {
    let is = |known: &str| word.eq_ignore_ascii_case(known);
    let month = (1..).zip(MONTHS).find(|(_, name)| is(name) || is(&name[..3]));
    month.map(|it| it.0).or(is("sept").then_some(9))
}

/// A field may be given only once.
pub(super) fn once<T>(slot: &mut Option<T>, value: T) -> Option<()> {
    slot.replace(value).is_none().then_some(())
}
