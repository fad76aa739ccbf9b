//! The fields that a pattern has found in a text, and the date and time that they make.

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, Weekday};

use super::pattern::{Field, Keyword};
use super::read::ParseResult;
use crate::time::values::JULIAN_EPOCH;

/// Zero stands for a field that was not given.
#[derive(Default)]
pub(super) struct Found {
    /// Whether the date is given by ISO weeks, once a field has shown it.
    is_iso: Option<bool>,
    century: i64,
    year: i64,
    /// Whether the pattern gives the year more than two digits, so that the century does not count.
    has_long_year: bool,
    bc: i64,
    month: i64,
    week: i64,
    week_of_month: i64,
    julian: i64,
    day_of_year: i64,
    day: i64,
    /// Sunday is 1.
    weekday: i64,
    is_twelve_hour: bool,
    hour: i64,
    pm: i64,
    minute: i64,
    second: i64,
    second_of_day: i64,
    /// Both are in microseconds, and are added.
    fractions: [i64; 2],
    pub(super) has_zone: bool,
    pub(super) is_west: bool,
    zone_hour: i64,
    zone_minute: i64,
}

impl Found {
    pub(super) fn set(&mut self, keyword: &Keyword, value: i64) -> ParseResult<()> {
        use Field::*;
        self.is_twelve_hour |= matches!(keyword.field, Hour12 | Meridiem(_));
        self.has_long_year |= matches!(keyword.field, Year(3..) | IsoYear(3..) | YearWithComma);
        self.has_zone |= matches!(keyword.field, ZoneHour | ZoneMinute);
        let (slot, is_iso) = match keyword.field {
            Century => (&mut self.century, None),
            Year(_) | YearWithComma => (&mut self.year, Some(false)),
            IsoYear(_) => (&mut self.year, Some(true)),
            Month | MonthName | ShortMonthName | RomanMonth => (&mut self.month, Some(false)),
            WeekOfYear => (&mut self.week, Some(false)),
            IsoWeek => (&mut self.week, Some(true)),
            WeekOfMonth => (&mut self.week_of_month, Some(false)),
            DayOfYear => (&mut self.day_of_year, Some(false)),
            IsoDayOfYear => (&mut self.day_of_year, Some(true)),
            Day => (&mut self.day, Some(false)),
            Weekday => (&mut self.weekday, Some(false)),
            IsoWeekday => (&mut self.weekday, Some(true)),
            WeekdayName | ShortWeekdayName => (&mut self.weekday, None),
            Era(_) => (&mut self.bc, None),
            Julian => (&mut self.julian, None),
            Hour12 | Hour24 => (&mut self.hour, None),
            Meridiem(_) => (&mut self.pm, None),
            Minute => (&mut self.minute, None),
            Second => (&mut self.second, None),
            SecondOfDay => (&mut self.second_of_day, None),
            Millisecond => (&mut self.fractions[0], None),
            Microsecond | Fraction(_) => (&mut self.fractions[1], None),
            ZoneHour => (&mut self.zone_hour, None),
            ZoneMinute => (&mut self.zone_minute, None),
            _ => return Ok(()),
        };
        if is_iso.is_some_and(|it| *self.is_iso.get_or_insert(it) != it) {
            return Err("the pattern mixes ISO weeks with the ordinary calendar".to_owned());
        }
        if *slot != 0 && *slot != value {
            return Err(format!("{} contradicts an earlier field", keyword.name));
        }
        *slot = value;
        Ok(())
    }

    pub(super) fn date(&self) -> Option<NaiveDate> {
        let after = |date: NaiveDate, days| date.checked_add_signed(TimeDelta::try_days(days)?);
        let year = match (self.century, self.year) {
            (0, year) => year,
            (_, year) if self.has_long_year && year != 0 => year,
            (..0, _) => return None,
            // A century begins with its year 01, which before Christ is its last.
            (century, 0) => {
                if self.bc == 1 {
                    century * 100
                } else {
                    century * 100 - 99
                }
            }
            (century, year) => (century - 1) * 100 + (year - 1).rem_euclid(100) + 1,
        };
        let year = if self.bc == 1 { -year } else { year };
        let year = i32::try_from(year + i64::from(year < 0)).ok()?;
        let mut date = match self.julian {
            0 => NaiveDate::from_yo_opt(year, 1)?,
            day => NaiveDate::from_epoch_days(i32::try_from(day).ok()?.checked_sub(JULIAN_EPOCH)?)?,
        };
        if self.is_iso == Some(true) {
            let monday = NaiveDate::from_isoywd_opt(date.year(), 1, Weekday::Mon)?;
            let weekday = if self.weekday == 0 { 0 } else { (self.weekday + 5) % 7 };
            return match (self.week, self.day_of_year) {
                (0, 0) => Some(date),
                (0, day) => after(monday, day - 1).filter(|_| self.year != 0),
                (week, _) => after(monday, (week - 1) * 7 + weekday),
            };
        }
        let first_of = |week: i64| if week == 0 { 0 } else { week * 7 - 6 };
        let day_of_year = given(first_of(self.week), self.day_of_year);
        let mut month = given(self.month, date.month().into());
        let mut day = given(self.day, given(first_of(self.week_of_month), date.day().into()));
        if day_of_year != 0 && (month <= 1 || day <= 1) {
            date = date.with_ordinal(day_of_year.try_into().ok()?).filter(|_| self.year != 0)?;
            month = if month <= 1 { date.month().into() } else { month };
            day = if day <= 1 { date.day().into() } else { day };
        }
        NaiveDate::from_ymd_opt(date.year(), month.try_into().ok()?, day.try_into().ok()?)
    }

    pub(super) fn time(&self) -> Option<NaiveTime> {
        let mut hour = given(self.hour, self.second_of_day / 3600);
        if self.is_twelve_hour {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * self.pm)?;
        }
        let minute = given(self.minute, self.second_of_day / 60 % 60);
        let second = given(self.second, self.second_of_day % 60);
        let micros = Some(self.fractions[0] + self.fractions[1]).filter(|&it| it < 1_000_000)?;
        let [hour, minute, second, micros] = [hour, minute, second, micros].map(u32::try_from);
        NaiveTime::from_hms_micro_opt(hour.ok()?, minute.ok()?, second.ok()?, micros.ok()?)
    }

    pub(super) fn offset(&self) -> Option<i64> {
        let fits = (0..16).contains(&self.zone_hour) && (0..60).contains(&self.zone_minute);
        let seconds = self.zone_hour * 3600 + self.zone_minute * 60;
        fits.then_some(if self.is_west { -seconds } else { seconds })
    }
}

fn given(field: i64, otherwise: i64) -> i64 {
    if field == 0 { otherwise } else { field }
}
