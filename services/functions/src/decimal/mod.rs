//! Decimals, where PostgreSQL's `numeric` does more than Arrow's.
//!
//! A `numeric` without a scale is recognized by its Arrow type: [`UNSCALED`] during computation,
//! and [`ROUNDED`] in results.

mod arithmetic;
mod convert;
mod digits;

use datafusion::arrow::datatypes::DataType;

pub use arithmetic::{DIVIDE, MEAN, MIN_PLACES, MULTIPLY, divide, mean, multiply};
pub use convert::{TO_DOUBLE, to_doubles, trimmed};
pub(crate) use convert::{from_floats, from_texts, is_longer_than_double};

use crate::function::Function;

/// A `numeric` without a scale. Its 39 whole digits hold any integer of 128 bits.
pub const UNSCALED: DataType = DataType::Decimal256(76, 37);
/// A `numeric` without a scale in a result, or in a column whose values are too large for
/// [`UNSCALED`].
pub const ROUNDED: DataType = DataType::Decimal256(76, 20);
/// A field metadata key that marks a result column of another type as a `numeric` without a scale.
pub const UNSCALED_KEY: &str = "tributary:unscaled";

pub(crate) fn functions() -> Vec<Function> {
    arithmetic::functions().into_iter().chain(convert::functions()).collect()
}

pub fn is_unscaled(data_type: &DataType) -> bool {
    matches!(*data_type, UNSCALED | ROUNDED)
}

/// The precision and the scale of a decimal type.
pub fn size(data_type: &DataType) -> Option<(u8, i8)> {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    match *data_type {
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => Some((precision, scale)),
        _ => None,
    }
}

/// A printed decimal without the zeros that end its fraction.
pub fn without_trailing_zeros(printed: &str) -> &str {
    match printed.contains('.') {
        true => printed.trim_end_matches('0').trim_end_matches('.'),
        false => printed,
    }
}
