//! Mathematical functions that DataFusion lacks, or computes differently from PostgreSQL.

mod degrees;

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, Decimal256Array, Float64Array, Int32Array, make_comparator,
};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::DataType::{self, Decimal128, Decimal256, Float64, Int32};
use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, Float64Type, Int32Type, i256};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::functions::math;

use crate::array;
use crate::call::Call;
use crate::cast::{scale, strictly};
use crate::decimal::to_doubles;
use crate::function::Function;
use crate::function::Returns::{AsReplaced, Of};
use crate::parameter::{ANY, DECIMAL, DOUBLE, INTEGER, Parameter};

const FLOAT: Parameter = |it| it.is_floating().then(|| it.clone());
const FLOAT8: Parameter = |it| (*it == Float64).then_some(Float64);
const PLACES: Parameter = |it| it.is_integer().then_some(Int32);
const FRACTIONAL: Parameter = |it| (scale(it)? > 0).then(|| it.clone());
const NUMBER: Parameter = |it| it.is_numeric().then(|| it.clone());
const EXACT: Parameter = |it| DECIMAL(it).or_else(|| INTEGER(it));

pub(crate) fn functions() -> Vec<Function> {
    let mut functions = vec![
        Function::replacing(math::round())
            .keeping_hooks()
            .overload(&[FLOAT], AsReplaced, |call| map_doubles(call, f64::round_ties_even))
            .overload(&[FLOAT8, PLACES], Float64, round_to_places),
        Function::replacing(math::ceil()).alias("ceiling").overload(
            &[FRACTIONAL],
            Of(whole_type),
            |call| to_whole(call, i256::ONE),
        ),
        Function::replacing(math::floor())
            .overload(&[FRACTIONAL], Of(whole_type), |call| to_whole(call, i256::MINUS_ONE)),
        Function::replacing(math::log())
            .overload(&[NUMBER], AsReplaced, |call| map_doubles(call, f64::log10))
            .overload(&[NUMBER, NUMBER], AsReplaced, logarithm),
        Function::new("sign")
            .overload(&[DECIMAL], Decimal128(1, 0), |call| map_doubles(call, sign))
            .overload(&[DOUBLE], Float64, |call| map_doubles(call, sign)),
        Function::new("div").overload(&[EXACT, EXACT], Decimal128(38, 0), div),
        Function::new("width_bucket")
            .overload(&[EXACT, EXACT, EXACT, INTEGER], Int32, exact_bucket)
            .overload(&[DOUBLE, DOUBLE, DOUBLE, INTEGER], Int32, float_bucket)
            .overload(&[ANY, ANY], Int32, threshold_bucket)
            .unified_by(array::value_and_list),
        Function::new("erf").overload(&[DOUBLE], Float64, |call| map_doubles(call, libm::erf)),
        Function::new("erfc").overload(&[DOUBLE], Float64, |call| map_doubles(call, libm::erfc)),
    ];
    functions.extend(degrees::functions());
    functions
}

fn doubles(call: &Call, position: usize) -> Result<Float64Array> {
    let numbers = call.array(position)?;
    let is_decimal = numbers.data_type().is_decimal();
    let doubles = if is_decimal { to_doubles(&numbers)? } else { strictly(&numbers, &Float64)? };
    Ok(doubles.as_primitive().clone())
}

/// PostgreSQL rounds only a `numeric` to a number of places, so the double is treated as the
/// decimal that it prints as: 1.005 rounds up, although the nearest double is a little less.
fn round_to_places(call: &Call) -> Result<ArrayRef> {
    let (numbers, places) = (doubles(call, 0)?, call.primitive::<Int32Type>(1)?);
    call.map_rows::<Float64Array, _>(|row| {
        let (number, factor) = (numbers.value(row), 10_f64.powi(places.value(row)));
        let scaled = number * factor;
        // Negative powers of ten are not exact as doubles. Adding zero turns -0 into 0.
        let unscaled = |whole: f64| match places.value(row) {
            places @ -308..0 => whole * 10_f64.powi(-places) + 0.0,
            _ => whole / factor + 0.0,
        };
        Ok(Some(match scaled.abs() {
            _ if factor == 0.0 && number.is_finite() => 0.0,
            ..1e14 => unscaled((scaled * (1.0 + 2.0 * f64::EPSILON)).round()),
            ..f64::INFINITY => unscaled(scaled.round()),
            _ => number,
        }))
    })
}

fn map_doubles(call: &Call, compute: impl Fn(f64) -> f64) -> Result<ArrayRef> {
    Ok(Arc::new(doubles(call, 0)?.unary::<_, Float64Type>(compute)))
}

/// The first arguments as decimals of one scale, whose digits can be computed with as integers.
fn aligned<const N: usize>(call: &Call) -> Result<[Decimal256Array; N]> {
    let scales = call.arguments.iter().take(N).filter_map(|it| scale(&it.data_type()));
    let common = Decimal256(DECIMAL256_MAX_PRECISION, scales.fold(0, i8::max));
    let mut arrays = std::array::from_fn(|_| Decimal256Array::new_null(0));
    for (position, array) in arrays.iter_mut().enumerate() {
        *array = strictly(&call.array(position)?, &common)?.as_primitive().clone();
    }
    Ok(arrays)
}

fn as_whole_numbers(digits: &Decimal256Array) -> ArrayRef {
    Arc::new(digits.clone().with_data_type(Decimal256(DECIMAL256_MAX_PRECISION, 0)))
}

/// The result has one more digit than the whole part, since 99.5 rounds up to 100.
fn whole_type(types: &[DataType]) -> DataType {
    let digits = |precision: u8, scale: i8| precision.saturating_sub(scale.unsigned_abs()) + 1;
    match types[0] {
        Decimal128(precision, scale) => Decimal128(digits(precision, scale), 0),
        Decimal256(precision, scale) => Decimal256(digits(precision, scale), 0),
        _ => Decimal128(19, 0),
    }
}

/// `direction` is 1 to go up and -1 to go down.
fn to_whole(call: &Call, direction: i256) -> Result<ArrayRef> {
    let [numbers] = aligned(call)?;
    let one = i256::from_i128(10).wrapping_pow(numbers.scale().unsigned_abs().into());
    Ok(as_whole_numbers(&numbers.unary(|digits| match (digits % one).signum() == direction {
        true => digits / one + direction,
        false => digits / one,
    })))
}

fn sign(number: f64) -> f64 {
    f64::from(i8::from(number > 0.0) - i8::from(number < 0.0))
}

/// A quotient of logarithms can fall just short of a whole answer, which `floor` would then miss.
fn logarithm(call: &Call) -> Result<ArrayRef> {
    let (bases, numbers) = (doubles(call, 0)?, doubles(call, 1)?);
    call.map_rows::<Float64Array, _>(|row| {
        let (base, number) = (bases.value(row), numbers.value(row));
        let near = number.log(base);
        Ok(Some(if base.powf(near.round()) == number { near.round() } else { near }))
    })
}

fn div(call: &Call) -> Result<ArrayRef> {
    let [dividends, divisors] = aligned(call)?;
    let quotients = call.map_rows::<Decimal256Array, _>(|row| {
        let quotient = dividends.value(row).checked_div(divisors.value(row));
        quotient.map(Some).ok_or_else(crate::division_by_zero)
    })?;
    Ok(as_whole_numbers(quotients.as_primitive()))
}

fn exact_bucket(call: &Call) -> Result<ArrayRef> {
    // PostgreSQL takes three integers as floats.
    if !call.arguments.iter().any(|it| it.data_type().is_decimal()) {
        return float_bucket(call);
    }
    let (numbers, counts) = (aligned::<3>(call)?, call.integers(3)?);
    call.map_rows::<Int32Array, _>(|row| {
        let ([value, first, last], count) =
            (numbers.each_ref().map(|it| it.value(row)), counts.at(row));
        bucket([value, first, last], count, || {
            let scaled = value.checked_sub(first)?.checked_mul(count.into())?;
            scaled.checked_div(last.checked_sub(first)?)?.to_i128()?.try_into().ok()
        })
    })
}

fn float_bucket(call: &Call) -> Result<ArrayRef> {
    let numbers = [doubles(call, 0)?, doubles(call, 1)?, doubles(call, 2)?];
    let counts = call.integers(3)?;
    call.map_rows::<Int32Array, _>(|row| {
        let ([value, first, last], count) =
            (numbers.each_ref().map(|it| it.value(row)), counts.at(row));
        if value.is_nan() || !first.is_finite() || !last.is_finite() {
            return exec_err!("width_bucket needs a number, and bounds that are finite");
        }
        bucket([value, first, last], count, || {
            let before = count as f64 * (value - first) / (last - first);
            before.is_finite().then(|| (before + 1.0) as i64 - 1)
        })
    })
}

/// How many of the thresholds, which are in ascending order, the value has reached.
fn threshold_bucket(call: &Call) -> Result<ArrayRef> {
    let (values, lists) = (call.array(0)?, array::lists(&call.unexpanded(1)?)?);
    if lists.values().logical_null_count() > 0 {
        return exec_err!("the thresholds of width_bucket must not include NULL");
    }
    let compare = make_comparator(&values, lists.values(), SortOptions::default())?;
    call.map_rows::<Int32Array, _>(|row| {
        let thresholds = array::positions(&lists, if call.constant(1).is_some() { 0 } else { row });
        Ok(Some(thresholds.take_while(|&at| compare(row, at).is_ge()).count() as i32))
    })
}

/// `buckets_before` is asked only about a value within the bounds, and gives `None` on overflow.
fn bucket<T: PartialOrd>(
    [value, first, last]: [T; 3],
    count: i64,
    buckets_before: impl Fn() -> Option<i64>,
) -> Result<Option<i32>> {
    if count <= 0 || first == last {
        return exec_err!("width_bucket needs a count above zero, and bounds that differ");
    }
    let (is_before, is_after) =
        if first < last { (value < first, value >= last) } else { (value > first, value <= last) };
    let before = match (is_before, is_after) {
        (true, _) => Some(-1),
        (_, true) => Some(count),
        _ => buckets_before(),
    };
    let number = before.and_then(|it| i32::try_from(it).ok()?.checked_add(1));
    number.map(Some).ok_or_else(|| exec_datafusion_err!("width_bucket is out of range"))
}
