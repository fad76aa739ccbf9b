//! PostgreSQL's patterns for dates and times, such as `FMDay, DD Mon YYYY`.

use datafusion::common::Result;

use super::{check_length, take_keyword, take_literal};

pub(crate) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub(crate) const WEEKDAYS: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
pub(super) const ROMAN_MONTHS: [&str; 12] =
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];

/// A number in a variant is how many digits it has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
    Century,
    Year(usize),
    YearWithComma,
    IsoYear(usize),
    Era([&'static str; 2]),
    Quarter,
    Month,
    MonthName,
    ShortMonthName,
    RomanMonth,
    WeekOfYear,
    WeekOfMonth,
    IsoWeek,
    Julian,
    DayOfYear,
    IsoDayOfYear,
    Day,
    Weekday,
    IsoWeekday,
    WeekdayName,
    ShortWeekdayName,
    Hour24,
    Hour12,
    Meridiem([&'static str; 2]),
    Minute,
    Second,
    SecondOfDay,
    Millisecond,
    Microsecond,
    Fraction(usize),
    ZoneName,
    ZoneOffset,
    ZoneHour,
    ZoneMinute,
    /// Makes reading strict about spaces and separators.
    Exact,
}

/// A keyword comes before any keyword that is its prefix. All may also be written in lower case.
const KEYWORDS: [(&str, Field); 58] = [
    ("A.D.", Field::Era(["A.D.", "B.C."])),
    ("A.M.", Field::Meridiem(["A.M.", "P.M."])),
    ("AD", Field::Era(["AD", "BC"])),
    ("AM", Field::Meridiem(["AM", "PM"])),
    ("B.C.", Field::Era(["A.D.", "B.C."])),
    ("BC", Field::Era(["AD", "BC"])),
    ("CC", Field::Century),
    ("DAY", Field::WeekdayName),
    ("Day", Field::WeekdayName),
    ("DY", Field::ShortWeekdayName),
    ("Dy", Field::ShortWeekdayName),
    ("DDD", Field::DayOfYear),
    ("DD", Field::Day),
    ("D", Field::Weekday),
    ("FF1", Field::Fraction(1)),
    ("FF2", Field::Fraction(2)),
    ("FF3", Field::Fraction(3)),
    ("FF4", Field::Fraction(4)),
    ("FF5", Field::Fraction(5)),
    ("FF6", Field::Fraction(6)),
    ("FX", Field::Exact),
    ("HH24", Field::Hour24),
    ("HH12", Field::Hour12),
    ("HH", Field::Hour12),
    ("IDDD", Field::IsoDayOfYear),
    ("ID", Field::IsoWeekday),
    ("IW", Field::IsoWeek),
    ("IYYY", Field::IsoYear(4)),
    ("IYY", Field::IsoYear(3)),
    ("IY", Field::IsoYear(2)),
    ("I", Field::IsoYear(1)),
    ("J", Field::Julian),
    ("MI", Field::Minute),
    ("MM", Field::Month),
    ("MONTH", Field::MonthName),
    ("Month", Field::MonthName),
    ("MON", Field::ShortMonthName),
    ("Mon", Field::ShortMonthName),
    ("MS", Field::Millisecond),
    ("OF", Field::ZoneOffset),
    ("P.M.", Field::Meridiem(["A.M.", "P.M."])),
    ("PM", Field::Meridiem(["AM", "PM"])),
    ("Q", Field::Quarter),
    ("RM", Field::RomanMonth),
    ("SSSSS", Field::SecondOfDay),
    ("SSSS", Field::SecondOfDay),
    ("SS", Field::Second),
    ("TZH", Field::ZoneHour),
    ("TZM", Field::ZoneMinute),
    ("TZ", Field::ZoneName),
    ("US", Field::Microsecond),
    ("WW", Field::WeekOfYear),
    ("W", Field::WeekOfMonth),
    ("Y,YYY", Field::YearWithComma),
    ("YYYY", Field::Year(4)),
    ("YYY", Field::Year(3)),
    ("YY", Field::Year(2)),
    ("Y", Field::Year(1)),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Case {
    Upper,
    Capitalized,
    Lower,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Keyword {
    pub(super) field: Field,
    pub(super) name: &'static str,
    pub(super) case: Case,
    /// The prefix `FM`: no padding.
    pub(super) fills: bool,
    /// The prefix `TM`: names in the locale's language, which is English, and not padded.
    pub(super) translates: bool,
    /// The suffix `TH` or `th`.
    pub(super) ordinal: Option<Case>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Item {
    Keyword(Keyword),
    /// A space or punctuation, outside quotes.
    Separator(char),
    Literal(char),
}

pub(super) fn parse(mut pattern: &str) -> Result<Vec<Item>> {
    check_length(pattern)?;
    let mut items = Vec::new();
    while !pattern.is_empty() {
        let fills = take_keyword(&mut pattern, "FM");
        let translates = !fills && take_keyword(&mut pattern, "TM");
        let written = pattern;
        let Some(&(name, field)) = KEYWORDS.iter().find(|it| take_keyword(&mut pattern, it.0))
        else {
            let is_quoted = pattern.starts_with('"');
            take_literal(&mut pattern, |it| {
                let separates = !is_quoted && is_separator(it);
                items.push(if separates { Item::Separator(it) } else { Item::Literal(it) });
            });
            continue;
        };
        let case = match name.contains(char::is_lowercase) {
            _ if written.starts_with(char::is_lowercase) => Case::Lower,
            true => Case::Capitalized,
            false => Case::Upper,
        };
        let suffix_case = if pattern.starts_with('T') { Case::Upper } else { Case::Lower };
        let ordinal = take_keyword(&mut pattern, "TH").then_some(suffix_case);
        if ordinal.is_none() {
            // PostgreSQL accepts this suffix, and does nothing with it.
            pattern = pattern.strip_prefix("SP").unwrap_or(pattern);
        }
        items.push(Item::Keyword(Keyword { field, name, case, fills, translates, ordinal }));
    }
    Ok(items)
}

pub(super) fn is_separator(character: char) -> bool {
    character.is_ascii_punctuation() || character.is_ascii_whitespace()
}
