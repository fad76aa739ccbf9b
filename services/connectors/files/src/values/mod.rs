//! Gives types to the cells of text files. No I/O.
//!
//! A [`Guess`] watches a column's cells and proposes a type; a [`Builder`] turns cells into an
//! array of a given type. Both read a cell with the same parsers, which never round, and which
//! give a reading for each [`Notation`] so that an ambiguous value is never settled by chance.

mod amount;
mod builder;
mod codes;
mod digits;
mod guess;
pub(super) mod json;
mod missing;
mod moment;
mod number;
mod parser;
mod plain;

use serde::{Deserialize, Serialize};

pub(super) use builder::Builder;
pub(super) use guess::{Guess, Origin};
pub(super) use missing::is_placeholder;
use number::Number;

#[derive(Clone, Copy, Debug)]
pub(super) enum Cell<'a> {
    Null,
    /// As a person typed it: it may be anything.
    Written(&'a str),
    /// A JSON string: it may be a date, but not a number.
    Text(&'a str),
    /// A number as machines write it.
    Number(&'a str),
    /// A JSON array or object.
    Nested(&'a str),
}

impl<'a> Cell<'a> {
    /// `None` for NULL, and for any of the words that stand for it.
    pub(super) fn text(self, nulls: &[String]) -> Option<&'a str> {
        match self {
            Self::Null => None,
            Self::Written(text) | Self::Text(text) | Self::Number(text) | Self::Nested(text) => {
                Some(text).filter(|text| !nulls.iter().any(|null| null == text.trim()))
            }
        }
    }
}

/// One of the two ways to write a number, or a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Notation {
    Point,
    Comma,
    DayFirst,
    MonthFirst,
}

impl Notation {
    const NUMBERS: [Self; 2] = [Self::Point, Self::Comma];
    const DATES: [Self; 2] = [Self::DayFirst, Self::MonthFirst];

    fn rival(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
            Self::DayFirst => Self::MonthFirst,
            Self::MonthFirst => Self::DayFirst,
        }
    }

    /// The option that settles it, and its values.
    fn option(self) -> (&'static str, &'static str) {
        match self {
            Self::Point | Self::Comma => ("decimalSeparator", "point or comma"),
            Self::DayFirst | Self::MonthFirst => ("dateOrder", "dayFirst or monthFirst"),
        }
    }
}

/// What a text means under two rival notations.
enum Reading<T> {
    Neither,
    Same(T),
    Only(Notation, T),
    Either([(Notation, T); 2]),
}

impl<T: PartialEq> Reading<T> {
    /// With a notation `given` by an option, only that one is tried.
    fn of(
        rivals: [Notation; 2],
        given: Option<Notation>,
        parse: impl Fn(Notation) -> Option<T>,
    ) -> Self {
        if let Some(given) = given {
            return parse(given).map_or(Self::Neither, Self::Same);
        }
        let [first, second] = rivals;
        match (parse(first), parse(second)) {
            (None, None) => Self::Neither,
            (Some(one), None) => Self::Only(first, one),
            (None, Some(other)) => Self::Only(second, other),
            (Some(one), Some(other)) if one == other => Self::Same(one),
            (Some(one), Some(other)) => Self::Either([(first, one), (second, other)]),
        }
    }
}

fn boolean(text: &str) -> Option<bool> {
    let is = |word| text.eq_ignore_ascii_case(word);
    (is("true") || is("false")).then(|| is("true"))
}

/// Whether a text is a number or a date in any notation, and so unlike a column's name.
pub(super) fn is_value(text: &str) -> bool {
    let text = text.trim();
    let is_number = |notation| number::parse(text, notation).is_some_and(|n| n.is_finite());
    Notation::NUMBERS.into_iter().any(is_number)
        || Notation::DATES.into_iter().any(|order| moment::parse(text, order).is_some())
}

/// Whether a text is a number in any notation, an amount of money, or a date.
pub(super) fn is_value_or_amount(text: &str) -> bool {
    is_value(text) || amount::parse(text.trim()).is_some_and(|amount| is_value(&amount.plain))
}

/// An approximate number, for a reader that adds a column up before its type is known.
#[derive(Clone, Copy, Debug)]
pub(super) struct Figure {
    /// Under a decimal point and under a decimal comma. NaN where there is no such reading.
    pub readings: [f64; 2],
    /// The place value of the last digit of each reading.
    pub units: [f64; 2],
}

impl Figure {
    pub(super) fn of(cell: Cell<'_>) -> Option<Self> {
        let read = |text: &str| {
            let numbers = Notation::NUMBERS.map(|notation| number::parse(text, notation));
            numbers.iter().any(Option::is_some).then_some(numbers)
        };
        let numbers = match cell {
            Cell::Null | Cell::Nested(_) => return None,
            Cell::Number(text) => [number::parse_stored(text); 2],
            Cell::Written(text) | Cell::Text(text) => {
                read(text.trim()).or_else(|| read(&amount::parse(text.trim())?.plain))?
            }
        };
        let readings = numbers.map(|number| number.and_then(Number::to_float).unwrap_or(f64::NAN));
        let scales = numbers.map(|number| number.and_then(Number::size).unwrap_or_default().1);
        let units = scales.map(|scale| 0.1_f64.powi(scale as i32));
        readings.iter().any(|reading| reading.is_finite()).then_some(Self { readings, units })
    }
}

/// A value as a message shows it.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
