//! Chooses between integer, decimal and float for the numbers of a column.

use datafusion::arrow::datatypes::DataType;

use super::number::{MAX_DIGITS, Number};

/// Numbers with more places than this were printed from floats.
const MAX_PLACES: u32 = 9;
/// A decimal has room for at least this many digits, for the rows after the sample.
const MIN_PRECISION: u32 = 18;
/// No sum of money has more whole digits than this, and few have more places.
const MONEY_DIGITS: u32 = 15;
const MONEY_PLACES: u32 = 4;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Digits {
    /// The numbers that are written out.
    plain: Extent,
    /// The numbers that have an exponent, or are not finite.
    exponential: Extent,
    /// Whether some plain fraction has other than two places.
    has_odd_places: bool,
    exceeds_float: bool,
    exceeds_integer: bool,
}

/// The most digits before the point and after it.
#[derive(Clone, Copy, Debug, Default)]
struct Extent {
    count: u64,
    whole: u32,
    scale: u32,
}

impl Extent {
    fn add(&mut self, (whole, scale): (u32, u32)) {
        self.count += 1;
        (self.whole, self.scale) = (self.whole.max(whole), self.scale.max(scale));
    }
}

impl Digits {
    pub(super) fn add(&mut self, number: Number) {
        self.exceeds_float |= !number.fits_float();
        let Some((whole, scale)) = number.size() else {
            let size = number.written_out().and_then(Number::size);
            return self.exponential.add(size.unwrap_or((MAX_DIGITS, MAX_DIGITS)));
        };
        self.plain.add((whole, scale));
        self.has_odd_places |= scale != 0 && scale != 2;
        self.exceeds_integer |= whole > 18 && number.to_integer().is_none();
    }

    pub(super) fn has_fraction(self) -> bool {
        self.plain.scale > 0
    }

    /// Whether the numbers with an exponent are strays among decimals, and not measurements.
    fn is_money(self) -> bool {
        let Self { plain, exponential, .. } = self;
        let are_few = exponential.count < plain.count;
        let is_in_cents = are_few && !self.has_odd_places && plain.whole > 0;
        let places = if is_in_cents { MAX_PLACES } else { plain.scale.max(MONEY_PLACES) };
        (plain.scale >= 2 || plain.scale == 1 && are_few)
            && (plain.scale <= MONEY_PLACES && exponential.scale <= places)
            && exponential.whole <= MONEY_DIGITS
    }

    pub(super) fn data_type(self) -> DataType {
        let Self { plain, exponential, .. } = self;
        let is_approximate = exponential.count > 0 && !self.is_money();
        let scale = plain.scale.max(exponential.scale);
        let precision = plain.whole.max(exponential.whole) + scale;
        if (is_approximate || scale > MAX_PLACES) && !self.exceeds_float {
            DataType::Float64
        } else if is_approximate || precision > MAX_DIGITS {
            DataType::Utf8
        } else if scale == 0 && !self.exceeds_integer {
            DataType::Int64
        } else if precision + 3 <= MIN_PRECISION {
            DataType::Decimal128(MIN_PRECISION as u8, scale as i8)
        } else {
            DataType::Decimal128(MAX_DIGITS as u8, scale as i8)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Notation, number};
    use super::*;

    fn data_type(texts: &str) -> DataType {
        let mut digits = Digits::default();
        texts.split(' ').for_each(|it| digits.add(number::parse(it, Notation::Point).unwrap()));
        digits.data_type()
    }

    #[test]
    fn an_exponent_leaves_money_exact() {
        assert_eq!(data_type("19.99 1.2345E+03"), DataType::Decimal128(18, 2));
        assert_eq!(data_type("5e-3 19.99"), DataType::Decimal128(18, 3));
        assert_eq!(data_type("19.99 7.25 1e-5"), DataType::Decimal128(18, 5));
        assert_eq!(data_type("1.5 2.5 1e3"), DataType::Decimal128(18, 1));
    }

    #[test]
    fn measurements_are_floats() {
        for texts in ["1e3 2e3", "1 2 1e3", "0.25 0.75 1e-7", "1.25 6.02e23", "1.25 NaN", "2.5 1e3"]
        {
            assert_eq!(data_type(texts), DataType::Float64, "{texts}");
        }
    }
}
