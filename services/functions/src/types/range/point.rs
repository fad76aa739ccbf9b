//! The values that a range's bounds can have.

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::Sign;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use crate::decimal::UNSCALED;
use crate::time::Clock;
use crate::types::invalid;

/// How long a number may be, and how far its exponent may move the point.
const MAX_DIGITS: usize = 1000;

/// The type of a range's bounds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Subtype {
    Int4,
    Int8,
    Numeric,
    Date,
    Timestamp,
    Timestamptz,
}

#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Point {
    MinusInfinity,
    /// An integer, or days or microseconds since 1970.
    Whole(i64),
    Decimal(BigDecimal),
    Infinity,
    NotANumber,
}

impl Subtype {
    pub(super) const ALL: [Self; 6] =
        [Self::Int4, Self::Int8, Self::Numeric, Self::Date, Self::Timestamp, Self::Timestamptz];

    pub(super) const fn range_name(self) -> &'static str {
        match self {
            Self::Int4 => "int4range",
            Self::Int8 => "int8range",
            Self::Numeric => "numrange",
            Self::Date => "daterange",
            Self::Timestamp => "tsrange",
            Self::Timestamptz => "tstzrange",
        }
    }

    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Int4 => DataType::Int32,
            Self::Int8 => DataType::Int64,
            Self::Numeric => UNSCALED,
            Self::Date => DataType::Date32,
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::Timestamptz => DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
        }
    }

    pub(super) fn is_discrete(self) -> bool {
        matches!(self, Self::Int4 | Self::Int8 | Self::Date)
    }

    pub(super) fn out_of_range(self) -> DataFusionError {
        exec_datafusion_err!("a bound of the {} is out of range", self.range_name())
    }

    pub(super) fn whole(self, number: i64) -> Result<Point> {
        let fits = self != Self::Int4 || i32::try_from(number).is_ok();
        fits.then_some(Point::Whole(number)).ok_or_else(|| self.out_of_range())
    }

    pub(super) fn read(self, text: &str, clock: &Clock) -> Result<Point> {
        let trimmed = text.trim_ascii();
        let point = match self {
            Self::Int4 => trimmed.parse::<i32>().ok().map(|it| Point::Whole(it.into())),
            Self::Int8 => trimmed.parse().ok().map(Point::Whole),
            Self::Numeric => number(trimmed),
            _ if trimmed.eq_ignore_ascii_case("infinity") => Some(Point::Infinity),
            _ if trimmed.eq_ignore_ascii_case("-infinity") => Some(Point::MinusInfinity),
            _ => clock.read(trimmed, &self.data_type()).map(Point::Whole),
        };
        point.ok_or_else(|| invalid(&format!("{}'s bound", self.range_name()), text))
    }

    pub(super) fn print(self, point: &Point, clock: &Clock) -> Result<String> {
        let infinity = if self == Self::Numeric { "Infinity" } else { "infinity" };
        Ok(match point {
            Point::MinusInfinity => format!("-{infinity}"),
            Point::Infinity => infinity.to_owned(),
            Point::NotANumber => "NaN".to_owned(),
            Point::Decimal(number) => number.to_plain_string(),
            Point::Whole(number) if matches!(self, Self::Int4 | Self::Int8) => number.to_string(),
            Point::Whole(ticks) => {
                clock.print(*ticks, &self.data_type()).ok_or_else(|| self.out_of_range())?
            }
        })
    }
}

fn number(text: &str) -> Option<Point> {
    // Validates the syntax as a float, since `BigDecimal`'s parser is more lenient.
    let float: f64 = text.parse().ok().filter(|_| text.len() <= MAX_DIGITS)?;
    if !text.contains(|it: char| it.is_ascii_digit()) {
        return Some(match float {
            0.0.. => Point::Infinity,
            ..0.0 => Point::MinusInfinity,
            _ => Point::NotANumber,
        });
    }
    let number: BigDecimal = text.parse().ok()?;
    let places = number.fractional_digit_count();
    (places.unsigned_abs() <= MAX_DIGITS as u64)
        .then(|| Point::Decimal(number.with_scale(places.max(0))))
}

impl Point {
    /// No key is a prefix of another.
    pub(super) fn write_key(&self, key: &mut Vec<u8>) {
        let ordered = |number: i64| (number ^ i64::MIN).to_be_bytes();
        match self {
            Self::MinusInfinity => key.push(0),
            Self::Whole(number) => key.extend([2].into_iter().chain(ordered(*number))),
            Self::Decimal(number) if number.sign() == Sign::NoSign => key.push(2),
            Self::Decimal(number) => {
                let (digits, places) = number.as_bigint_and_scale();
                let digits = digits.magnitude().to_string();
                let exponent = ordered(digits.len() as i64 - places);
                let size =
                    exponent.into_iter().chain(digits.trim_end_matches('0').bytes()).chain([0]);
                let (sign, flip) = if number.sign() == Sign::Minus { (1, u8::MAX) } else { (3, 0) };
                key.extend([sign].into_iter().chain(size.map(|it| it ^ flip)));
            }
            Self::Infinity => key.push(4),
            Self::NotANumber => key.push(5),
        }
    }
}
