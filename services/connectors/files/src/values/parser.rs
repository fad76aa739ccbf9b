//! Reads a column's numbers and dates, and keeps to the notation that its file has shown.

use super::missing::is_nan;
use super::moment::{self, Moment};
use super::number::{self, Number};
use super::plain::{self, Plain};
use super::{Cell, Notation, Reading, amount, codes};
use crate::options::Options;

/// Reads numbers and dates in one notation for the length of a file.
#[derive(Clone, PartialEq)]
pub(super) struct Parser {
    /// Whether the spec gives the type. `007` is then a number if the spec says so.
    pub is_declared: bool,
    /// The notation that the sample showed.
    expected: Option<Notation>,
    /// The notation that this file's values have been read in.
    used: Option<Notation>,
    /// The currency of the sample, or else of this file's first amount.
    currency: Option<String>,
    /// Whether the column is one of integers, in which `12E3` is likelier to be a code.
    is_whole: bool,
}

pub(super) enum CellError {
    NotOfType,
    /// The value needs a notation and none is known, or it needs a different one than the values
    /// before it.
    Unsettled(Notation),
    Repeated,
    OtherCurrency,
}

impl Parser {
    pub(super) fn new(
        is_declared: bool,
        expected: Option<Notation>,
        currency: Option<String>,
        is_whole: bool,
    ) -> Self {
        Self { is_declared, expected, used: None, currency, is_whole }
    }

    fn pick<T: PartialEq>(
        &mut self,
        rivals: [Notation; 2],
        given: Option<Notation>,
        parse: impl Fn(Notation) -> Option<T>,
    ) -> Result<T, CellError> {
        if let Some(value) = self.used.and_then(&parse) {
            return Ok(value);
        }
        let (notation, value) = match Reading::of(rivals, given, parse) {
            Reading::Neither => return Err(CellError::NotOfType),
            Reading::Same(value) => return Ok(value),
            Reading::Only(notation, value) if self.used.is_none() => (notation, value),
            Reading::Only(notation, _) => return Err(CellError::Unsettled(notation)),
            Reading::Either(readings) => {
                let mut readings = readings.into_iter();
                let expected = readings.find(|(notation, _)| Some(*notation) == self.expected);
                expected.ok_or(CellError::Unsettled(rivals[0]))?
            }
        };
        self.used = Some(notation);
        Ok(value)
    }

    /// The number, if it is plain and reading it would not settle the notation.
    #[inline]
    pub(super) fn settled(&self, cell: Cell<'_>, options: &Options) -> Option<Plain> {
        match cell {
            Cell::Number(text) => Plain::parse(text),
            Cell::Written(text) => Plain::parse(text).filter(|number| {
                number.scale == 0 || self.used.or(options.numbers) == Some(Notation::Point)
            }),
            _ => None,
        }
    }

    pub(super) fn number(
        &mut self,
        cell: Cell<'_>,
        text: &str,
        options: &Options,
    ) -> Result<Number, CellError> {
        match cell {
            Cell::Number(_) => number::parse_stored(text).ok_or(CellError::NotOfType),
            // NaN is unequal to itself, so its two readings would seem to differ.
            _ if is_nan(text) => Ok(Number::Approximate(f64::NAN)),
            Cell::Text(_) if !self.is_declared => {
                number::parse_not_finite(text).map_or_else(|| self.amount(text, true, options), Ok)
            }
            _ => match self.plain_number(text, options) {
                Err(CellError::NotOfType) => self.amount(text, false, options),
                Ok(_) if self.is_stray_address(text, options) => Err(CellError::NotOfType),
                outcome => outcome,
            },
        }
    }

    fn plain_number(&mut self, text: &str, options: &Options) -> Result<Number, CellError> {
        let is_declared = self.is_declared;
        let parse =
            |notation| number::parse(text, notation).filter(|n| is_declared || !n.is_code());
        // Digits alone read the same in any notation.
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            return parse(Notation::Point).ok_or(CellError::NotOfType);
        }
        self.pick(Notation::NUMBERS, options.numbers, parse)
    }

    /// Whether it is an IP address, in a column not known to have points between its thousands.
    fn is_stray_address(&self, text: &str, options: &Options) -> bool {
        self.used == Some(Notation::Comma)
            && options.numbers.or(self.expected) != Some(Notation::Comma)
            && !self.is_declared
            && codes::is_address(text)
    }

    fn amount(
        &mut self,
        text: &str,
        needs_currency: bool,
        options: &Options,
    ) -> Result<Number, CellError> {
        let amount = amount::parse(text).ok_or(CellError::NotOfType)?;
        match amount.currency {
            Some(sign) if self.currency.get_or_insert_with(|| sign.to_owned()) != sign => {
                Err(CellError::OtherCurrency)
            }
            None if needs_currency || amount.is_bare_exponent && self.is_whole => {
                Err(CellError::NotOfType)
            }
            _ => self.plain_number(&amount.plain, options),
        }
    }

    pub(super) fn moment(&mut self, text: &str, options: &Options) -> Result<Moment, CellError> {
        if let Some(moment) = plain::moment(text) {
            return Ok(moment);
        }
        // With the year first, the order makes no difference.
        let is_year_first = text.bytes().take(4).all(|byte| byte.is_ascii_digit());
        let given = options.dates.or(is_year_first.then_some(Notation::DayFirst));
        let moment = self.pick(Notation::DATES, given, |order| moment::parse(text, order))?;
        match moment.is_century_assumed && options.dates.is_none() {
            true => Err(CellError::Unsettled(Notation::DayFirst)),
            false => Ok(moment),
        }
    }
}
