//! Exact arithmetic on single decimals. A half is rounded away from zero.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Decimal256Array};
use datafusion::arrow::datatypes::{DataType, Decimal256Type, DecimalType, i256};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, internal_datafusion_err};
use num_bigint::{BigInt, Sign};

use super::{is_unscaled, size};
use crate::cast::strictly;

/// The number `digits / 10 ^ scale`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Decimal {
    pub(super) digits: i256,
    pub(super) scale: i32,
}

/// The greatest number of each length.
const NINES: &[i256] = Decimal256Type::MAX_FOR_EACH_PRECISION;

fn power_of_ten(exponent: u32) -> Option<i256> {
    Some(NINES.get(exponent as usize)?.wrapping_add(i256::ONE))
}

impl Decimal {
    pub(super) const ONE: Self = Self { digits: i256::ONE, scale: 0 };

    /// The same number with the fewest places.
    pub(super) fn trimmed(self) -> Self {
        // A number has no more trailing zeros in decimal than in binary.
        let max_zeros = self.digits.trailing_zeros().min(self.scale.max(0).unsigned_abs());
        let without = |zeros: u32| {
            let (digits, rest) = divided(self.digits, power_of_ten(zeros)?)?;
            (rest == i256::ZERO).then(|| Self { digits, scale: self.scale - zeros.cast_signed() })
        };
        (1..=max_zeros).rev().find_map(without).unwrap_or(self)
    }

    /// The first nonzero group of four digits: its position counted from the point, and its value.
    pub(super) fn leading_group(self) -> Option<(i32, i256)> {
        let size = self.digits.checked_abs()?;
        let length = NINES.partition_point(|it| *it < size) as i32;
        let position = (length - 1 - self.scale).div_euclid(4);
        let below = self.scale + 4 * position;
        let power = power_of_ten(below.unsigned_abs())?;
        let group = if below < 0 { size.checked_mul(power)? } else { divided(size, power)?.0 };
        Some((position, group))
    }

    pub(super) fn rounded(self, scale: i32) -> Option<Self> {
        self.times_ratio(Self::ONE, Self::ONE, scale)
    }

    /// `self * factor / divisor`, rounded once. `None` if that is too large, or the divisor is zero.
    pub(super) fn times_ratio(self, factor: Self, divisor: Self, scale: i32) -> Option<Self> {
        if divisor.digits == i256::ZERO {
            return None;
        }
        let shift = scale + divisor.scale - self.scale - factor.scale;
        let operands = [self.digits, factor.digits, divisor.digits];
        let digits = short_ratio(operands, shift).or_else(|| long_ratio(operands, shift))?;
        Some(Self { digits, scale })
    }
}

/// The quotient and the remainder.
fn divided(dividend: i256, divisor: i256) -> Option<(i256, i256)> {
    let quotient = match dividend.to_i128().zip(divisor.to_i128()) {
        _ if divisor == i256::ONE => dividend,
        Some((dividend, divisor @ 1..)) => i256::from_i128(dividend / divisor),
        _ => dividend.checked_div(divisor)?,
    };
    Some((quotient, dividend.wrapping_sub(quotient.wrapping_mul(divisor))))
}

/// `None` if a step needs more than 256 bits.
fn short_ratio([first, second, divisor]: [i256; 3], shift: i32) -> Option<i256> {
    let (product, power) = (first.checked_mul(second)?, power_of_ten(shift.unsigned_abs())?);
    let (above, below) = match shift {
        0.. => (product.checked_mul(power)?, divisor),
        _ => (product, divisor.checked_mul(power)?),
    };
    let is_negative = above.is_negative() != below.is_negative();
    let (above, below) = (above.checked_abs()?, below.checked_abs()?);
    let (quotient, rest) = divided(above, below)?;
    let size = if rest >= below - rest { quotient.checked_add(i256::ONE)? } else { quotient };
    Some(if is_negative { size.wrapping_neg() } else { size })
}

fn long_ratio(operands: [i256; 3], shift: i32) -> Option<i256> {
    let [first, second, divisor] =
        operands.map(|it| BigInt::from_signed_bytes_le(&it.to_le_bytes()));
    let (product, power) = (first * second, BigInt::from(10).pow(shift.unsigned_abs()));
    let (above, below) =
        if shift < 0 { (product, divisor * power) } else { (product * power, divisor) };
    let size = (above.magnitude() * 2_u8 + below.magnitude()) / (below.magnitude() * 2_u8);
    let mut bytes = [0; 32];
    let length = usize::try_from(size.bits().div_ceil(8).max(1)).ok()?;
    bytes.get_mut(..length)?.copy_from_slice(&size.to_bytes_le());
    let size = Some(i256::from_le_bytes(bytes)).filter(|it| !it.is_negative())?;
    Some(if above.sign() * below.sign() == Sign::Minus { size.wrapping_neg() } else { size })
}

/// An array of any decimal type, to be read a row at a time.
pub(super) struct Decimals {
    pub(super) values: Decimal256Array,
    is_unscaled: bool,
}

impl Decimals {
    pub(super) fn new(values: &ArrayRef) -> Result<Self> {
        let (precision, scale) = size_of_type(values.data_type())?;
        let wide = strictly(values, &DataType::Decimal256(precision, scale))?;
        Ok(Self {
            values: wide.as_primitive().clone(),
            is_unscaled: is_unscaled(values.data_type()),
        })
    }

    /// A `numeric` without a scale has just the places that its value needs.
    pub(super) fn at(&self, row: usize) -> Decimal {
        let value = Decimal { digits: self.values.value(row), scale: self.values.scale().into() };
        if self.is_unscaled { value.trimmed() } else { value }
    }
}

pub(super) fn size_of_type(data_type: &DataType) -> Result<(u8, i8)> {
    size(data_type).ok_or_else(|| internal_datafusion_err!("{data_type} is not a decimal"))
}

/// Rounds each value to the places of a decimal type, and fails if it has too many whole digits.
pub(super) fn collected(
    values: impl Iterator<Item = Result<Option<Decimal>>>,
    to: &DataType,
) -> Result<ArrayRef> {
    let (precision, scale) = size_of_type(to)?;
    let fitted = |value: Decimal| {
        let value =
            if value.scale == i32::from(scale) { Some(value) } else { value.rounded(scale.into()) };
        let fits = |it: &i256| Decimal256Type::is_valid_decimal_precision(*it, precision);
        value.map(|it| it.digits).filter(fits).ok_or_else(|| out_of_range(to))
    };
    let digits: Decimal256Array =
        values.map(|it| it?.map(fitted).transpose()).collect::<Result<_>>()?;
    let wide = DataType::Decimal256(precision, scale);
    strictly(&(Arc::new(digits.with_data_type(wide)) as ArrayRef), to)
}

pub(super) fn out_of_range(data_type: &DataType) -> DataFusionError {
    let whole = size(data_type).map_or(0, |(all, places)| i32::from(all) - i32::from(places));
    exec_datafusion_err!("a numeric value is out of range: here it may have {whole} whole digits")
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn short_and_long_arithmetic_agree() {
        let mut random = StdRng::seed_from_u64(0);
        for _ in 0..3000 {
            let mut number =
                || i256::from_i128(random.random::<i128>() >> random.random_range(60..127));
            let operands = [number(), number(), number() | i256::ONE];
            let shift = random.random_range(-30..30);
            assert_eq!(short_ratio(operands, shift), long_ratio(operands, shift));
        }
    }
}
