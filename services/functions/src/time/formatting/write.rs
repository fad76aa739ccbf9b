//! `to_char` for dates, timestamps, times and intervals.

use chrono::{Datelike, NaiveDate, NaiveDateTime};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::ordinal_suffix;
use super::pattern::{self, Case, Field, Item, Keyword, MONTHS, ROMAN_MONTHS, WEEKDAYS};
use crate::call::Call;
use crate::time::text::{push_number, text_array};
use crate::time::values::{
    self, Compiled, HOUR, Interval, JULIAN_EPOCH, MINUTE, SECOND, nanos_of_day, written_year,
};
use crate::time::zone::{Zone, shifted};

/// A timestamp is shown in the zone that its type names.
pub(super) fn moments(call: &Call) -> Result<ArrayRef> {
    let array = call.array(0)?;
    let (zone, moments) = (Zone::of_type(array.data_type())?, values::moments(&array)?);
    let zone = (!matches!(array.data_type(), DataType::Timestamp(_, None))).then_some(&zone);
    each(call, |row| moments[row].map(|moment| Fields::of_moment(moment, zone)).transpose())
}

pub(super) fn intervals(call: &Call) -> Result<ArrayRef> {
    let spans = values::intervals(&call.array(0)?)?;
    each(call, |row| Ok(spans[row].map(Fields::of_interval)))
}

fn each<'a>(call: &Call, fields: impl Fn(usize) -> Result<Option<Fields<'a>>>) -> Result<ArrayRef> {
    let mut patterns = Compiled::new(call, 1, pattern::parse)?;
    text_array(call.rows, |row, text| {
        let Some(fields) = fields(row)? else { return Ok(None) };
        let items = patterns.get(row)?.filter(|items| !items.is_empty());
        items.map(|items| fields.write(items, text)).transpose()
    })
}

pub(super) struct Fields<'a> {
    year: i64,
    month: i64,
    day: i64,
    day_of_year: i64,
    nanos: i64,
    /// `None` for an interval.
    date: Option<NaiveDate>,
    /// In seconds east of UTC.
    offset: i64,
    /// With the instant, which tells the zone's name.
    zone: Option<(&'a Zone, NaiveDateTime)>,
}

enum Value {
    /// With the least number of digits.
    Number(i64, usize),
    /// Like `Number`, but `FM` does not remove its zeros.
    Fraction(i64, usize),
    /// With the width that it is padded to.
    Word(&'static str, usize),
    /// The zone's name, or a part of its offset.
    Zone,
}

impl<'a> Fields<'a> {
    pub(super) fn of_moment(instant: NaiveDateTime, zone: Option<&'a Zone>) -> Result<Self> {
        let offset = zone.map_or(Ok(0), |it| it.offset_at_instant(instant))?;
        let moment = shifted(instant, offset)?;
        Ok(Self {
            year: written_year(moment.year()).abs().into(),
            month: moment.month().into(),
            day: moment.day().into(),
            day_of_year: moment.ordinal().into(),
            nanos: nanos_of_day(moment),
            date: Some(moment.date()),
            offset,
            zone: zone.map(|it| (it, instant)),
        })
    }

    pub(super) fn of_interval(span: Interval) -> Self {
        let (months, day) = (i64::from(span.months), i64::from(span.days));
        let (year, month, day_of_year) = (months / 12, months % 12, months * 30 + day);
        Self {
            year,
            month,
            day,
            day_of_year,
            nanos: span.nanoseconds,
            date: None,
            offset: 0,
            zone: None,
        }
    }

    pub(super) fn write(&self, items: &[Item], text: &mut String) -> Result<()> {
        for item in items {
            match item {
                Item::Keyword(keyword) => self.write_field(keyword, text)?,
                Item::Separator(character) | Item::Literal(character) => text.push(*character),
            }
        }
        Ok(())
    }

    fn write_field(&self, keyword: &Keyword, text: &mut String) -> Result<()> {
        let start = text.len();
        let Some(value) = self.value(keyword) else {
            return exec_err!(
                "to_char does not support {} for a time or an interval",
                keyword.name
            );
        };
        if keyword.field == Field::YearWithComma {
            push_number(text, self.year / 1000, 1);
            text.push(',');
        }
        match value {
            Value::Number(number, _) if keyword.fills => push_number(text, number, 1),
            Value::Number(number, digits) | Value::Fraction(number, digits) => {
                push_number(text, number, digits);
            }
            Value::Zone => return self.write_zone(keyword, text),
            Value::Word(word, width) => {
                text.push_str(word);
                match keyword.case {
                    Case::Upper => text[start..].make_ascii_uppercase(),
                    Case::Lower => text[start..].make_ascii_lowercase(),
                    Case::Capitalized => {}
                }
                let width = if keyword.fills { 0 } else { width };
                text.extend(std::iter::repeat_n(' ', width.saturating_sub(word.len())));
                return Ok(());
            }
        }
        if let Some(case) = keyword.ordinal {
            text.push_str(ordinal_suffix(&text[start..], case == Case::Upper));
        }
        Ok(())
    }

    fn write_zone(&self, keyword: &Keyword, text: &mut String) -> Result<()> {
        let (start, seconds) = (text.len(), self.offset.abs());
        match keyword.field {
            Field::ZoneName => {
                self.zone
                    .map_or(Ok(()), |(zone, instant)| zone.push_abbreviation(instant, text))?;
                if keyword.case == Case::Lower {
                    text[start..].make_ascii_lowercase();
                }
            }
            Field::ZoneMinute => push_number(text, seconds / 60 % 60, 2),
            field => {
                let is_whole = field == Field::ZoneOffset;
                text.push(if self.offset < 0 { '-' } else { '+' });
                push_number(text, seconds / 3600, if is_whole && keyword.fills { 1 } else { 2 });
                if is_whole && seconds % 3600 != 0 {
                    text.push(':');
                    push_number(text, seconds / 60 % 60, 2);
                }
            }
        }
        Ok(())
    }

    fn value(&self, keyword: &Keyword) -> Option<Value> {
        use Value::{Fraction, Number, Word};
        // In these fields a minus takes the place of a digit.
        let narrow = |number: i64, width: usize| width - usize::from(number < 0);
        let fraction = |digits: usize| {
            let number = self.nanos % SECOND / 10_i64.pow(9 - digits as u32);
            Fraction(number, narrow(number, digits))
        };
        let hour = self.nanos / HOUR;
        Some(match keyword.field {
            Field::Year(digits) => last_digits(self.year, digits),
            Field::YearWithComma => Fraction(self.year % 1000, narrow(self.year % 1000, 3)),
            Field::Month => Number(self.month, 2),
            Field::Day => Number(self.day, narrow(self.day, 2)),
            Field::DayOfYear => Number(self.day_of_year, narrow(self.day_of_year, 3)),
            Field::Hour24 => Number(hour, 2),
            Field::Hour12 if hour % 12 == 0 => Number(12, if hour < 0 { 3 } else { 2 }),
            Field::Hour12 => Number(hour % 12, 2),
            Field::Meridiem(words) => Word(words[usize::from(hour % 24 >= 12)], 0),
            Field::Minute => Number(self.nanos % HOUR / MINUTE, 2),
            Field::Second => Number(self.nanos % MINUTE / SECOND, 2),
            Field::SecondOfDay => Number(self.nanos / SECOND, 1),
            Field::Millisecond => fraction(3),
            Field::Microsecond => fraction(6),
            Field::Fraction(digits) => fraction(digits),
            Field::Exact => Word("", 0),
            _ => return self.calendar_value(keyword, self.date?),
        })
    }

    fn calendar_value(&self, keyword: &Keyword, date: NaiveDate) -> Option<Value> {
        use Value::{Number, Word};
        let (month, weekday) = (date.month0() as usize, date.weekday());
        let weekday_name = WEEKDAYS[weekday.num_days_from_sunday() as usize];
        let name_width = if keyword.translates { 0 } else { 9 };
        Some(match keyword.field {
            Field::Century => Number(written_year((date.year() - 1).div_euclid(100) + 1).into(), 2),
            Field::IsoYear(digits) => {
                last_digits(written_year(date.iso_week().year()).abs().into(), digits)
            }
            Field::Era(words) => Word(words[usize::from(date.year() < 1)], 0),
            Field::Quarter => Number(date.quarter().into(), 1),
            Field::MonthName => Word(MONTHS[month], name_width),
            Field::ShortMonthName => Word(&MONTHS[month][..3], 0),
            Field::RomanMonth => Word(ROMAN_MONTHS[month], 4),
            Field::WeekOfYear => Number((date.ordinal0() / 7 + 1).into(), 2),
            Field::WeekOfMonth => Number((date.day0() / 7 + 1).into(), 1),
            Field::IsoWeek => Number(date.iso_week().week().into(), 2),
            Field::Julian => Number((date.to_epoch_days() + JULIAN_EPOCH).into(), 1),
            Field::IsoDayOfYear => {
                Number((date.iso_week().week0() * 7 + weekday.number_from_monday()).into(), 3)
            }
            Field::Weekday => Number(weekday.number_from_sunday().into(), 1),
            Field::IsoWeekday => Number(weekday.number_from_monday().into(), 1),
            Field::WeekdayName => Word(weekday_name, name_width),
            Field::ShortWeekdayName => Word(&weekday_name[..3], 0),
            Field::ZoneName | Field::ZoneOffset | Field::ZoneHour | Field::ZoneMinute => {
                Value::Zone
            }
            _ => return None,
        })
    }
}

/// `YYYY` is the whole year however long, and `YY` only its end.
fn last_digits(year: i64, digits: usize) -> Value {
    let shown = if digits == 4 { year } else { year % 10_i64.pow(digits as u32) };
    Value::Number(shown, digits + usize::from(digits > 1 && year < 0 && shown == 0))
}
