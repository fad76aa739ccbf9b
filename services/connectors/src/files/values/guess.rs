//! Proposes the narrowest type that holds every value seen in a column.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};

use super::moment::{self, Moment};
use super::number::{self, MOST_DIGITS, Number};
use super::{Cell, Notation, Reading, boolean, excerpt, json};
use crate::arrow_types::UTC;
use crate::files::options::Options;

/// JSON that is deeper than this, or has more keys in one object, is kept as its text.
const DEEPEST: usize = 8;
const MOST_KEYS: usize = 256;
/// Numbers with more places than this were printed from floats.
const MOST_PLACES: u32 = 9;
/// A decimal has room for at least this many digits, for the rows after the sample.
const LEAST_PRECISION: u32 = 18;

#[derive(Debug, Default)]
pub(in crate::files) struct Guess {
    kind: Kind,
    /// Notations that some value can only be read in.
    shown: BTreeSet<Notation>,
    shown_in_file: Option<Notation>,
    doubt: Option<Doubt>,
    /// The first date whose year has two digits.
    short_year: Option<String>,
}

#[derive(Debug, Default)]
enum Kind {
    #[default]
    Unknown,
    Boolean,
    /// Under a decimal point, and under a decimal comma.
    Number([Digits; 2]),
    Moment {
        has_time: bool,
        has_zone: bool,
        has_nanoseconds: bool,
    },
    Time,
    List(Box<Guess>),
    Struct(Vec<(String, Guess)>),
    Text,
}

#[derive(Clone, Copy, Debug, Default)]
struct Digits {
    whole: u32,
    scale: u32,
    has_approximate: bool,
    exceeds_float: bool,
    exceeds_integer: bool,
}

/// A value with two readings.
#[derive(Debug)]
struct Doubt {
    /// Its place and its text, for a message.
    example: String,
    rivals: [Notation; 2],
    /// The reading that nobody would question, as `1.234` has in a file of commas.
    usual: Option<Notation>,
}

/// Where the cells come from.
pub(in crate::files) struct Origin<'a> {
    pub options: &'a Options,
    pub file: &'a str,
    pub line: u64,
    pub has_semicolons: bool,
}

impl Origin<'_> {
    fn example(&self, text: &str) -> String {
        format!("{}: line {}: {}", self.file, self.line, excerpt(text))
    }
}

impl Digits {
    fn add(&mut self, number: Number) {
        let (whole, scale) = number.size().unwrap_or_default();
        (self.whole, self.scale) = (self.whole.max(whole), self.scale.max(scale));
        self.has_approximate |= number.size().is_none();
        self.exceeds_float |= !number.fits_float();
        self.exceeds_integer |= whole > 18 && number.to_integer().is_none();
    }

    fn data_type(self) -> DataType {
        let precision = self.whole + self.scale;
        match self {
            _ if (self.has_approximate || self.scale > MOST_PLACES) && !self.exceeds_float => {
                DataType::Float64
            }
            _ if self.has_approximate || precision > MOST_DIGITS => DataType::Utf8,
            Self { scale: 0, exceeds_integer: false, .. } => DataType::Int64,
            _ if precision + 3 <= LEAST_PRECISION => {
                DataType::Decimal128(LEAST_PRECISION as u8, self.scale as i8)
            }
            _ => DataType::Decimal128(MOST_DIGITS as u8, self.scale as i8),
        }
    }
}

impl Guess {
    pub(in crate::files) fn is_empty(&self) -> bool {
        matches!(self.kind, Kind::Unknown)
    }

    pub(in crate::files) fn start_file(&mut self) {
        self.shown_in_file = None;
    }

    /// The notations that this column proves its files to use.
    pub(in crate::files) fn evidence(&self) -> impl Iterator<Item = Notation> {
        self.shown.iter().copied().filter(|_| !matches!(self.kind, Kind::Text))
    }

    pub(in crate::files) fn observe(&mut self, cell: Cell<'_>, origin: &Origin<'_>) {
        self.observe_at(cell, origin, 0);
    }

    fn observe_at(&mut self, cell: Cell<'_>, origin: &Origin<'_>, depth: usize) {
        let text = cell.text(&origin.options.nulls).unwrap_or_default().trim();
        if text.is_empty() || matches!(self.kind, Kind::Text) {
            return;
        }
        let fits = match cell {
            Cell::Nested(_) => depth < DEEPEST && self.nested(text, origin, depth + 1).is_some(),
            Cell::Number(_) => {
                let reading = number::parse_stored(text).map_or(Reading::Neither, Reading::Same);
                self.number(reading, text, origin)
            }
            Cell::Text(_) => depth == 0 && (self.moment(text, origin) || self.time(text)),
            Cell::Null | Cell::Written(_) => {
                let parse = |notation| number::parse(text, notation).filter(|n| !n.is_code());
                self.number(
                    Reading::of(Notation::NUMBERS, origin.options.numbers, parse),
                    text,
                    origin,
                ) || boolean(text).is_some() && matches!(self.or(Kind::Boolean), Kind::Boolean)
                    || self.moment(text, origin)
                    || self.time(text)
            }
        };
        if !fits {
            self.kind = Kind::Text;
        }
    }

    /// The column's kind, which is `first` if this is its first value.
    fn or(&mut self, first: Kind) -> &mut Kind {
        if self.is_empty() {
            self.kind = first;
        }
        &mut self.kind
    }

    /// Notes what a reading shows, and returns it under each rival. `None` if there is no reading,
    /// or if it goes against an earlier value of the same file.
    fn weigh<T: Copy>(
        &mut self,
        reading: Reading<T>,
        usual: Option<Notation>,
        example: impl FnOnce() -> String,
    ) -> Option<[T; 2]> {
        match reading {
            Reading::Neither => None,
            Reading::Same(value) => Some([value; 2]),
            Reading::Only(notation, value) => {
                self.shown.insert(notation);
                (*self.shown_in_file.get_or_insert(notation) == notation).then_some([value; 2])
            }
            Reading::Either([(first, one), (second, other)]) => {
                let rivals = [first, second];
                if self.doubt.as_ref().is_none_or(|old| old.usual.is_some() && usual.is_none()) {
                    self.doubt = Some(Doubt { example: example(), rivals, usual });
                }
                Some([one, other])
            }
        }
    }

    fn number(&mut self, reading: Reading<Number>, text: &str, origin: &Origin<'_>) -> bool {
        let usual = (!origin.has_semicolons && !text.contains(',')).then_some(Notation::Point);
        let Some(numbers) = self.weigh(reading, usual, || origin.example(text)) else {
            return false;
        };
        let Kind::Number(digits) = self.or(Kind::Number(Default::default())) else { return false };
        digits.iter_mut().zip(numbers).for_each(|(digits, number)| digits.add(number));
        true
    }

    fn moment(&mut self, text: &str, origin: &Origin<'_>) -> bool {
        let given = origin.options.dates;
        let reading = Reading::of(Notation::DATES, given, |order| moment::parse(text, order));
        let is_dotted = text.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with('.');
        let usual = is_dotted.then_some(Notation::DayFirst);
        let Some([moment, _]) = self.weigh(reading, usual, || origin.example(text)) else {
            return false;
        };
        let Moment { time, zone, is_century_assumed, .. } = moment;
        if is_century_assumed && given.is_none() {
            self.short_year.get_or_insert_with(|| origin.example(text));
        }
        let first =
            Kind::Moment { has_time: false, has_zone: zone.is_some(), has_nanoseconds: false };
        let Kind::Moment { has_time, has_zone, has_nanoseconds } = self.or(first) else {
            return false;
        };
        *has_time |= time.is_some();
        *has_nanoseconds |= moment.ticks(false).is_none();
        *has_zone == zone.is_some()
    }

    fn time(&mut self, text: &str) -> bool {
        // `1:10` may be a score or a scale.
        let is_time = text.len() > 4 && moment::time(text).and_then(moment::microseconds).is_some();
        is_time && matches!(self.or(Kind::Time), Kind::Time)
    }

    fn nested(&mut self, text: &str, origin: &Origin<'_>, depth: usize) -> Option<()> {
        let observe = |guess: &mut Self, value| {
            json::with_cell(value, |cell| {
                guess.observe_at(cell, origin, depth);
                Ok(())
            })
            .ok()
        };
        if text.starts_with('[') {
            let Kind::List(item) = self.or(Kind::List(Box::default())) else { return None };
            return json::items(text).ok()?.into_iter().try_for_each(|value| observe(item, value));
        }
        let Kind::Struct(fields) = self.or(Kind::Struct(Vec::new())) else { return None };
        for (key, value) in json::members(text.as_bytes()).ok()? {
            let at = fields.iter().position(|(name, _)| *name == key).unwrap_or_else(|| {
                fields.push((key.into_owned(), Self::default()));
                fields.len() - 1
            });
            observe(&mut fields[at].1, value).filter(|()| at < MOST_KEYS)?;
        }
        Some(())
    }

    /// The notation of this column, going by its own values and then by the `others` of its table.
    /// Fails if some value needs one, and nothing decides it.
    pub(in crate::files) fn notation(
        &self,
        name: &str,
        others: &BTreeSet<Notation>,
        options: &Options,
    ) -> Result<Option<Notation>, String> {
        if matches!(self.kind, Kind::Text) {
            return Ok(None);
        }
        let unsettled = |example: &str, why: &str, notation: Notation| {
            let (option, values) = notation.option();
            let (option, column) =
                (options.field(option), options.field(&format!("columns.{name}")));
            format!(
                "{example} in column {name:?} {why}; set {option} to {values}, or {column} to text"
            )
        };
        if let Some(example) = &self.short_year {
            let why = "has a year of two digits, which is read as 1969 to 2068 only if asked";
            return Err(unsettled(example, why, Notation::DayFirst));
        }
        let Some(Doubt { example, rivals, usual }) = &self.doubt else {
            return Ok(self.shown.first().copied().filter(|_| self.shown.len() == 1));
        };
        let only = |shown: &BTreeSet<Notation>| {
            rivals.iter().copied().find(|one| shown.contains(one) && !shown.contains(&one.rival()))
        };
        let chosen = match usual {
            _ if !self.shown.is_empty() => only(&self.shown),
            Some(usual) => Some(*usual).filter(|usual| only(others) != Some(usual.rival())),
            None => only(others),
        };
        let why = match rivals[0] {
            Notation::Point => "is ambiguous: the mark may be a decimal or a thousands separator",
            _ => "is ambiguous: the day or the month may come first",
        };
        chosen.map(Some).ok_or_else(|| unsettled(example, why, rivals[0]))
    }

    pub(in crate::files) fn data_type(&self, notation: Option<Notation>) -> DataType {
        match &self.kind {
            Kind::Unknown | Kind::Text => DataType::Utf8,
            Kind::Boolean => DataType::Boolean,
            Kind::Number([_, digits]) if notation == Some(Notation::Comma) => digits.data_type(),
            Kind::Number([digits, _]) => digits.data_type(),
            Kind::Moment { has_time: false, .. } => DataType::Date32,
            Kind::Moment { has_zone, has_nanoseconds, .. } => {
                let unit =
                    if *has_nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
                DataType::Timestamp(unit, has_zone.then(|| UTC.into()))
            }
            Kind::Time => DataType::Time64(TimeUnit::Microsecond),
            Kind::List(item) => DataType::new_list(item.data_type(None), true),
            Kind::Struct(fields) if fields.is_empty() => DataType::Utf8,
            Kind::Struct(fields) => {
                let field =
                    |(name, guess): &(String, Self)| Field::new(name, guess.data_type(None), true);
                DataType::Struct(fields.iter().map(field).collect())
            }
        }
    }
}
