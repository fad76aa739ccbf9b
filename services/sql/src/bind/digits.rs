//! How many digits an exact number can have, and the types of quotients and products.

use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, i256,
};
use datafusion::common::ScalarValue;
use tributary_functions::decimal::{self, MIN_PLACES};

pub(super) const NARROW: i32 = DECIMAL128_MAX_PRECISION as i32;
pub(super) const WIDE: i32 = DECIMAL256_MAX_PRECISION as i32;
/// The scale that PostgreSQL gives a quotient between 0.0001 and 1.
const USUAL_PLACES: i32 = 20;

#[derive(Clone, Copy)]
pub(super) struct Digits {
    pub(super) whole: i32,
    pub(super) places: i32,
}

impl Digits {
    /// The digits of an integer or decimal type.
    pub(super) fn of_type(data_type: &DataType) -> Option<Self> {
        let (precision, scale) = match data_type {
            DataType::Int8 | DataType::UInt8 => (3, 0),
            DataType::Int16 | DataType::UInt16 => (5, 0),
            DataType::Int32 | DataType::UInt32 => (10, 0),
            DataType::Int64 => (19, 0),
            DataType::UInt64 => (20, 0),
            DataType::Dictionary(_, values) => return Self::of_type(values),
            other => decimal::size(other)?,
        };
        Some(Self { whole: i32::from(precision) - i32::from(scale), places: scale.max(0).into() })
    }

    /// The type's scale, with only as many digits before the point as this value has.
    pub(super) fn of_value(value: &ScalarValue) -> Option<Self> {
        let declared = Self::of_type(&value.data_type())?;
        let digits = match value {
            ScalarValue::Int64(Some(it)) => i256::from(*it),
            ScalarValue::Decimal128(Some(it), _, 0..) => i256::from_i128(*it),
            ScalarValue::Decimal256(Some(it), _, 0..) => *it,
            _ => return Some(declared),
        };
        let length = digits.wrapping_abs().checked_ilog10().map_or(1, |it| it.cast_signed() + 1);
        Some(Self { whole: (length - declared.places).max(0), ..declared })
    }

    pub(super) fn total(self) -> i32 {
        self.whole + self.places
    }

    pub(super) fn is_vast(self) -> bool {
        self.whole > NARROW - MIN_PLACES
    }

    /// Enough digits to hold the values of both.
    pub(super) fn max(self, other: Self) -> Self {
        Self { whole: self.whole.max(other.whole), places: self.places.max(other.places) }
    }

    pub(super) fn times(self, other: Self) -> Self {
        Self { whole: self.whole + other.whole, places: self.places + other.places }
    }

    /// The digits of a result that is rounded anyway, at most `max_digits` in all. The scale is
    /// reduced first, down to [`MIN_PLACES`], and then the digits before the point.
    pub(super) fn rounded(whole: i32, operands: [Self; 2], max_digits: i32) -> Self {
        let wanted = operands.iter().map(|it| it.places).fold(USUAL_PLACES, i32::max);
        let places = wanted.min(max_digits - whole).max(MIN_PLACES);
        Self { whole: whole.min(max_digits - places), places }
    }

    pub(super) fn data_type(self) -> DataType {
        let (precision, scale) = (self.total().clamp(1, WIDE) as u8, self.places as i8);
        match self.total() {
            ..=NARROW => DataType::Decimal128(precision, scale),
            _ => DataType::Decimal256(precision, scale),
        }
    }
}
