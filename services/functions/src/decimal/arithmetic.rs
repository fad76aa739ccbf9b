//! Rounded quotients and products, where Arrow's would truncate or overflow.
//!
//! The binder chooses each result's type, and gives it as the type of a third argument.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, i256};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit};

use super::digits::{Decimal, Decimals, collected, out_of_range, size_of_type};
use crate::call;
use crate::call::Call;
use crate::function::{Function, Kernel, Returns};
use crate::parameter::DECIMAL;

pub const DIVIDE: &str = "decimal_divide";
/// The quotient of a sum and its count, which cannot fail.
pub const MEAN: &str = "decimal_mean";
pub const MULTIPLY: &str = "decimal_multiply";

/// The minimum scale of a quotient.
pub const MIN_PLACES: i32 = 16;

pub(super) fn functions() -> Vec<Function> {
    let kernels: [(_, Kernel); 3] = [(DIVIDE, quotients), (MEAN, quotients), (MULTIPLY, products)];
    let function = |(name, kernel)| {
        let third = Returns::Of(|types| types[2].clone());
        Function::new(name).strict().overload(&[DECIMAL; 3], third, kernel)
    };
    kernels.map(function).into()
}

pub fn divide(dividend: Expr, divisor: Expr, to: &DataType) -> Result<Expr> {
    call(DIVIDE, vec![dividend, divisor, zero(to)?])
}

pub fn mean(sum: Expr, count: Expr, to: &DataType) -> Result<Expr> {
    call(MEAN, vec![sum, count, zero(to)?])
}

pub fn multiply(left: Expr, right: Expr, to: &DataType) -> Result<Expr> {
    call(MULTIPLY, vec![left, right, zero(to)?])
}

fn zero(data_type: &DataType) -> Result<Expr> {
    ScalarValue::new_zero(data_type).map(lit)
}

/// `compute` gives `None` on overflow.
fn map_pairs(
    call: &Call,
    compute: impl Fn(Decimal, Decimal) -> Result<Option<Decimal>>,
) -> Result<ArrayRef> {
    let (left, right) = (Decimals::new(&call.array(0)?)?, Decimals::new(&call.array(1)?)?);
    let value =
        |row| compute(left.at(row), right.at(row))?.ok_or_else(|| out_of_range(call.return_type));
    collected(call.complete_rows()?.map(|row| row.map(value).transpose()), call.return_type)
}

fn products(call: &Call) -> Result<ArrayRef> {
    let (_, scale) = size_of_type(call.return_type)?;
    map_pairs(call, |left, right| Ok(left.times_ratio(right, Decimal::ONE, scale.into())))
}

fn quotients(call: &Call) -> Result<ArrayRef> {
    map_pairs(call, |dividend, divisor| {
        if divisor.digits == i256::ZERO {
            return Err(crate::division_by_zero());
        }
        let places = quotient_places(dividend, divisor);
        Ok(places.and_then(|places| dividend.times_ratio(Decimal::ONE, divisor, places)))
    })
}

/// The scale that PostgreSQL gives a quotient whose dividend has at least [`MIN_PLACES`]. It
/// compares the leading groups of four digits, and adds four places for each expected group of
/// zeros.
fn quotient_places(dividend: Decimal, divisor: Decimal) -> Option<i32> {
    let ((above, first), (below, second)) = (dividend.leading_group()?, divisor.leading_group()?);
    let groups_of_zeros = below - above + i32::from(first <= second);
    Some((MIN_PLACES + 4 * groups_of_zeros.max(0)).max(dividend.scale).max(divisor.scale))
}
