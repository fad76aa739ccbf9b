//! `to_date` and `to_timestamp` with PostgreSQL's patterns.
//!
//! Parsing is lenient, as in PostgreSQL: any separator matches any other, spaces around a field are
//! skipped, and the text may end early or continue after the pattern.

use chrono::NaiveDateTime;
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::found::Found;
use super::pattern::{self, Field, Item, Keyword, MONTHS, ROMAN_MONTHS, WEEKDAYS, is_separator};
use crate::call::Call;
use crate::time::values::{Compiled, moment_array};
use crate::time::zone::shifted;

/// The error says what is wrong with the text.
pub(super) type ParseResult<T> = Result<T, String>;

pub(super) fn dates(call: &Call) -> Result<ArrayRef> {
    each(call, |_, clock, _| Ok(Some(clock)))
}

/// A third argument is the zone of a time that has none.
pub(super) fn timestamps(call: &Call) -> Result<ArrayRef> {
    let mut zones = Compiled::zones(call, 2)?;
    each(call, |row, clock, offset| match offset {
        Some(offset) => shifted(clock, -offset).map(Some),
        None => zones.get(row)?.map(|zone| zone.instant(clock)).transpose(),
    })
}

fn each(
    call: &Call,
    mut finish: impl FnMut(usize, NaiveDateTime, Option<i64>) -> Result<Option<NaiveDateTime>>,
) -> Result<ArrayRef> {
    let compile = |pattern: &str| match pattern.contains('%') {
        true => exec_err!("a computed pattern of strftime's can be read only in the time zone UTC"),
        false => pattern::parse(pattern),
    };
    let (texts, mut patterns) = (call.text(0)?, Compiled::new(call, 1, compile)?);
    moment_array(call, |row| {
        if texts.is_null(row) {
            return Ok(None);
        }
        let (Some(items), text) = (patterns.get(row)?, texts.value(row)) else { return Ok(None) };
        let (clock, offset) = read(items, text).map_err(|fault| {
            exec_datafusion_err!("cannot read '{text:.100}' as a date: {fault}")
        })?;
        finish(row, clock, offset)
    })
}

/// The time on the clock, and its zone's offset in seconds if the text has one.
pub(super) fn read(items: &[Item], text: &str) -> ParseResult<(NaiveDateTime, Option<i64>)> {
    let mut reader = Reader { text, rest: text, is_exact: false, skipped: 0 };
    let mut found = Found::default();
    for (position, item) in items.iter().enumerate() {
        if reader.rest.is_empty() {
            break;
        }
        match item {
            Item::Keyword(Keyword { field: Field::Exact, .. }) => reader.is_exact = true,
            Item::Keyword(keyword) => {
                reader.skip_spaces();
                reader.field(keyword, items.get(position + 1), &mut found)?;
                reader.skipped = 0;
                reader.skip_spaces();
            }
            _ => {
                if position == 0 {
                    reader.skip_spaces();
                }
                reader.pass(item);
            }
        }
    }
    let clock = found.date().zip(found.time()).map(|(date, time)| date.and_time(time));
    let offset = found.offset().map(|it| found.has_zone.then_some(it));
    clock.zip(offset).ok_or_else(|| "a field is out of range".to_owned())
}

struct Reader<'a> {
    text: &'a str,
    rest: &'a str,
    is_exact: bool,
    /// How many more characters than the pattern has were skipped since the last field.
    skipped: isize,
}

impl Reader<'_> {
    fn skip_spaces(&mut self) {
        while !self.is_exact && self.rest.starts_with(|it: char| it.is_ascii_whitespace()) {
            self.skip_character();
            self.skipped += 1;
        }
    }

    fn skip_character(&mut self) {
        self.rest = &self.rest[self.rest.ceil_char_boundary(1)..];
    }

    /// Skips the text that corresponds to a separator or a literal.
    fn pass(&mut self, item: &Item) {
        let is_absent = match item {
            Item::Separator(_) => !self.rest.starts_with(is_separator),
            _ => self.skipped > 0,
        };
        if is_absent && !self.is_exact {
            self.skipped -= 1;
        } else {
            self.skip_character();
        }
    }

    /// Consumes the longest of `words` that comes next, in any letter case, and returns its index.
    fn word<'w>(&mut self, words: impl IntoIterator<Item = &'w str>) -> Option<i64> {
        let follows = |word: &str| {
            self.rest.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        let (position, word) = (0..)
            .zip(words)
            .filter(|(_, word)| follows(word))
            .max_by_key(|(_, word)| word.len())?;
        self.rest = &self.rest[word.len()..];
        Some(position)
    }

    /// Reads a number of exactly `width` characters, or of any length. Also returns the length.
    fn number(&mut self, width: Option<usize>) -> Option<(i64, usize)> {
        let trimmed = self.rest.trim_ascii_start();
        let field = width.map_or(Some(trimmed), |width| trimmed.get(..width))?;
        let digits = field.strip_prefix(['+', '-']).unwrap_or(field);
        let length = field.len() - digits.trim_start_matches(|it: char| it.is_ascii_digit()).len();
        let number: i32 = field[..length].parse().ok()?;
        let used = self.rest.len() - trimmed.len() + length;
        self.rest = &trimmed[length..];
        (used >= width.unwrap_or(0)).then_some((number.into(), used))
    }

    fn field(
        &mut self,
        keyword: &Keyword,
        next: Option<&Item>,
        found: &mut Found,
    ) -> ParseResult<()> {
        use Field::*;
        let Keyword { field, name, .. } = *keyword;
        if matches!(field, ZoneName | ZoneOffset) {
            return Err(format!("{name} is not supported in a pattern for reading"));
        }
        if field == ZoneHour {
            // The minus may have been taken for a separator.
            let passed = &self.text[..self.text.len() - self.rest.len()];
            let sign = self.word(["-", "+", " "]);
            found.is_west = sign.map_or(self.skipped > 0 && passed.ends_with('-'), |it| it == 0);
        }
        let invalid = || format!("it has no valid value for {name}");
        let value = self.value(keyword, next).ok_or_else(invalid)?;
        if keyword.ordinal.is_some() && is_number(field) {
            self.skip_character();
            self.skip_character();
        }
        found.set(keyword, value)
    }

    fn value(&mut self, keyword: &Keyword, next: Option<&Item>) -> Option<i64> {
        use Field::*;
        let short = |name: &'static str| &name[..3];
        let width = match keyword.field {
            Era(words) | Meridiem(words) => return self.word(words),
            MonthName => return Some(self.word(MONTHS)? + 1),
            ShortMonthName => return Some(self.word(MONTHS.map(short))? + 1),
            RomanMonth => return Some(self.word(ROMAN_MONTHS)? + 1),
            WeekdayName => return Some(self.word(WEEKDAYS)? + 1),
            ShortWeekdayName => return Some(self.word(WEEKDAYS.map(short))? + 1),
            YearWithComma => {
                let (thousands, _) = self.number(None)?;
                self.word([","])?;
                return Some(thousands * 1000 + self.number(Some(3))?.0);
            }
            Hour12 | Hour24 | ZoneHour | ZoneMinute => 2,
            Millisecond | IsoDayOfYear => 3,
            Microsecond => 6,
            IsoWeekday => 1,
            Fraction(digits) => digits,
            _ => keyword.name.len(),
        };
        // Only the width tells where a number ends if another follows at once.
        let abuts = match next {
            _ if keyword.fills || keyword.ordinal.is_some() => false,
            Some(Item::Keyword(next)) => {
                is_number(next.field) && !matches!(next.field, Fraction(_) | ZoneHour)
            }
            Some(Item::Literal(next)) => next.is_ascii_digit(),
            _ => false,
        };
        let (number, length) = self.number(abuts.then_some(width))?;
        Some(match keyword.field {
            Millisecond | Microsecond | Fraction(_) if length > width => return None,
            Millisecond | Microsecond | Fraction(_) => number * 10_i64.pow(6 - length as u32),
            // A short year is the one nearest to 2020.
            Year(..4) | IsoYear(..4) if length < 4 => match number {
                ..70 | 100..520 => number + 2000,
                70..100 => number + 1900,
                _ => number + 1000,
            },
            IsoWeekday if number >= 7 => 1,
            IsoWeekday => number + 1,
            _ => number,
        })
    }
}

fn is_number(field: Field) -> bool {
    use Field::*;
    let is_name = matches!(field, MonthName | ShortMonthName | WeekdayName | ShortWeekdayName);
    !is_name && !matches!(field, Era(_) | Meridiem(_) | RomanMonth | ZoneName | ZoneOffset | Exact)
}
