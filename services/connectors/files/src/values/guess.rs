//! Proposes the narrowest type that holds every value seen in a column.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};
use tributary_connector_common::arrow_types::UTC;

use super::amount::{self, Amount};
use super::codes::{PointIs, Spellings, Verdict};
use super::digits::Digits;
use super::missing::{is_nan, is_placeholder};
use super::moment::{self, Moment};
use super::number::{self, Number};
use super::{Cell, Notation, Reading, boolean, excerpt, json};
use crate::options::Options;

/// JSON that is deeper than this, or has more keys in one object, is kept as its text.
const MAX_DEPTH: usize = 8;
const MAX_KEYS: usize = 256;

#[derive(Debug, Default)]
pub(crate) struct Guess {
    kind: Kind,
    /// Notations that some value can only be read in.
    shown: BTreeSet<Notation>,
    shown_in_file: Option<Notation>,
    ambiguity: Option<Ambiguity>,
    /// The first date whose year has two digits.
    short_year: Option<String>,
    /// Whether some value is a word such as `N/A`, which leaves the kind open.
    has_placeholder: bool,
    has_nan: bool,
    currency: Option<&'static str>,
    spellings: Spellings,
    /// The first number, for a message, and whether its file has semicolons.
    first_number: Option<(String, bool)>,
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

/// A value with two readings.
#[derive(Debug)]
struct Ambiguity {
    /// Its place and its text, for a message.
    example: String,
    rivals: [Notation; 2],
    /// The conventional reading, such as a decimal point for `1.234` in a comma-separated file.
    usual: Option<Notation>,
}

/// Where the cells come from.
pub(crate) struct Origin<'a> {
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

fn read_number(text: &str, origin: &Origin<'_>) -> Reading<Number> {
    let parse = |notation| number::parse(text, notation).filter(|number| !number.is_code());
    Reading::of(Notation::NUMBERS, origin.options.numbers, parse)
}

/// How a number without a currency is read if nothing else decides.
fn usual_notation(text: &str, origin: &Origin<'_>) -> Option<Notation> {
    (!origin.has_semicolons && !text.contains(',')).then_some(Notation::Point)
}

/// The refusal of a column whose notation nothing decides.
fn unsettled(
    example: &str,
    name: &str,
    why: &str,
    notation: Notation,
    options: &Options,
) -> String {
    let (option, values) = notation.option();
    let (option, column) = (options.field(option), options.field(&format!("columns.{name}")));
    format!("{example} in column {name:?} {why}; set {option} to {values}, or {column} to text")
}

impl Guess {
    pub(crate) fn is_empty(&self) -> bool {
        matches!(self.kind, Kind::Unknown) && !self.has_placeholder && !self.has_nan
    }

    pub(crate) fn currency(&self) -> Option<&'static str> {
        self.currency.filter(|_| matches!(self.kind, Kind::Number(_)))
    }

    pub(crate) fn start_file(&mut self) {
        self.shown_in_file = None;
    }

    /// The notations that this column proves its files to use.
    pub(crate) fn evidence(&self) -> impl Iterator<Item = Notation> {
        self.shown.iter().copied().filter(|_| !matches!(self.kind, Kind::Text))
    }

    /// The evidence of a column that cannot be one of codes.
    pub(crate) fn firm_evidence(&self) -> impl Iterator<Item = Notation> {
        self.evidence().filter(|_| !self.spellings.are_only_groups())
    }

    /// Makes this a column of text if its values only look like numbers. `others` is the
    /// [`Self::firm_evidence`] of its table.
    pub(crate) fn rule_out_codes(
        &mut self,
        name: &str,
        others: &BTreeSet<Notation>,
        options: &Options,
    ) -> Result<(), String> {
        let Kind::Number(digits) = &self.kind else { return Ok(()) };
        let (example, has_semicolons) = self.first_number.clone().unwrap_or_default();
        let point = if options.numbers.is_some() || others.contains(&Notation::Comma) {
            PointIs::Grouping
        } else if others.contains(&Notation::Point) {
            PointIs::Decimal
        } else if has_semicolons {
            PointIs::Grouping
        } else {
            PointIs::Unknown
        };
        match self.spellings.verdict(name, digits.iter().any(|it| it.has_fraction()), point) {
            Verdict::Numbers => {}
            Verdict::Codes => self.kind = Kind::Text,
            Verdict::Unclear => {
                let why =
                    "is ambiguous: it may be a code, or a number with points between thousands";
                return Err(unsettled(&example, name, why, Notation::Comma, options));
            }
        }
        Ok(())
    }

    pub(crate) fn observe(&mut self, cell: Cell<'_>, origin: &Origin<'_>) {
        self.observe_at(cell, origin, 0);
    }

    fn observe_at(&mut self, cell: Cell<'_>, origin: &Origin<'_>, depth: usize) {
        let text = cell.text(&origin.options.nulls).unwrap_or_default().trim();
        if text.is_empty() || matches!(self.kind, Kind::Text) {
            return;
        }
        let fits = match cell {
            Cell::Nested(_) => depth < MAX_DEPTH && self.nested(text, origin, depth + 1).is_some(),
            _ if is_nan(text) => {
                self.has_nan = true;
                self.has_placeholder |= matches!(cell, Cell::Text(_));
                true
            }
            Cell::Number(_) => {
                let reading = number::parse_stored(text).map_or(Reading::Neither, Reading::Same);
                self.spellings.add_certain();
                self.number(reading, None, text, origin)
            }
            Cell::Text(_) => {
                self.quoted_infinity(text, origin)
                    || depth == 0
                        && (self.amount(text, true, origin)
                            || self.moment(text, origin)
                            || self.time(text))
            }
            Cell::Null | Cell::Written(_) => {
                self.written_number(text, origin)
                    || boolean(text).is_some() && matches!(self.or(Kind::Boolean), Kind::Boolean)
                    || self.moment(text, origin)
                    || self.time(text)
                    || self.amount(text, false, origin)
            }
        };
        if !fits && is_placeholder(text) {
            self.has_placeholder = true;
        } else if !fits {
            self.kind = Kind::Text;
        }
    }

    /// The column's kind, which is `first` if this is its first value.
    fn or(&mut self, first: Kind) -> &mut Kind {
        if matches!(self.kind, Kind::Unknown) {
            self.kind = first;
        }
        &mut self.kind
    }

    /// Records which notations a reading proves, and returns the value under each of the two.
    /// `None` if there is no reading, or if it contradicts an earlier value of the same file.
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
                if self.ambiguity.as_ref().is_none_or(|old| old.usual.is_some() && usual.is_none())
                {
                    self.ambiguity = Some(Ambiguity { example: example(), rivals, usual });
                }
                Some([one, other])
            }
        }
    }

    fn written_number(&mut self, text: &str, origin: &Origin<'_>) -> bool {
        let fits =
            self.number(read_number(text, origin), usual_notation(text, origin), text, origin);
        if fits {
            self.spellings.add(text);
            if self.first_number.is_none() {
                self.first_number = Some((origin.example(text), origin.has_semicolons));
            }
        }
        fits
    }

    /// A column with two currencies is text, since its amounts cannot be compared or added.
    fn amount(&mut self, text: &str, needs_currency: bool, origin: &Origin<'_>) -> bool {
        let Some(Amount { plain, currency, is_bare_exponent }) = amount::parse(text) else {
            return false;
        };
        let usual = match currency {
            None if needs_currency => return false,
            None => {
                self.spellings.add_unusual(is_bare_exponent);
                usual_notation(&plain, origin)
            }
            Some(sign) if *self.currency.get_or_insert(sign) != sign => return false,
            // Money seldom has three places, so `€1.200` has no usual reading, but `$1,200` has.
            Some(sign) => {
                self.spellings.add_certain();
                let has_point =
                    ["$", "US$", "USD", "£", "GBP", "¥", "￥", "円", "₹"].contains(&sign);
                (has_point && !origin.has_semicolons && plain.contains(','))
                    .then_some(Notation::Point)
            }
        };
        self.number(read_number(&plain, origin), usual, text, origin)
    }

    /// Strict JSON has no infinity, so some writers give it as a string.
    fn quoted_infinity(&mut self, text: &str, origin: &Origin<'_>) -> bool {
        let Some(infinity) = number::parse_not_finite(text) else { return false };
        self.spellings.add_unusual(false);
        self.number(Reading::Same(infinity), None, text, origin)
    }

    fn number(
        &mut self,
        reading: Reading<Number>,
        usual: Option<Notation>,
        text: &str,
        origin: &Origin<'_>,
    ) -> bool {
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
            observe(&mut fields[at].1, value).filter(|()| at < MAX_KEYS)?;
        }
        Some(())
    }

    /// The notation of this column, going by its own values and then by the `others` of its table.
    /// Fails if some value needs one, and nothing decides it.
    pub(crate) fn notation(
        &self,
        name: &str,
        others: &BTreeSet<Notation>,
        options: &Options,
    ) -> Result<Option<Notation>, String> {
        if matches!(self.kind, Kind::Text) {
            return Ok(None);
        }
        if let Some(example) = &self.short_year {
            let why = "has a year of two digits, which is read as 1969 to 2068 only if asked";
            return Err(unsettled(example, name, why, Notation::DayFirst, options));
        }
        let Some(Ambiguity { example, rivals, usual }) = &self.ambiguity else {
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
        chosen.map(Some).ok_or_else(|| unsettled(example, name, why, rivals[0], options))
    }

    pub(crate) fn data_type(&self, notation: Option<Notation>) -> DataType {
        match &self.kind {
            Kind::Unknown if self.has_nan && !self.has_placeholder => DataType::Float64,
            Kind::Unknown | Kind::Text => DataType::Utf8,
            Kind::Boolean => DataType::Boolean,
            Kind::Number([point, comma]) => {
                let mut digits = if notation == Some(Notation::Comma) { *comma } else { *point };
                if self.has_nan {
                    digits.add(Number::Approximate(f64::NAN));
                }
                digits.data_type()
            }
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
