//! Trigonometry in degrees, which is exact where both the angle and the ratio are round numbers.

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType::Float64;
use datafusion::common::{Result, exec_err};

use super::doubles;
use crate::call::Call;
use crate::function::{Function, Kernel};
use crate::parameter::DOUBLE;

pub(super) fn functions() -> Vec<Function> {
    let unary: [(_, Kernel); 7] = [
        ("sind", |call| within_domain(call, sine)),
        ("cosd", |call| within_domain(call, cosine)),
        ("tand", |call| within_domain(call, |it| sine(it) / cosine(it) + 0.0)),
        ("cotd", |call| within_domain(call, |it| cosine(it) / sine(it) + 0.0)),
        ("asind", |call| within_domain(call, |it| angle(it.asin(), sine, it))),
        ("acosd", |call| within_domain(call, |it| angle(it.acos(), cosine, it))),
        ("atand", |call| within_domain(call, |it| it.atan().to_degrees())),
    ];
    let atan2d = Function::new("atan2d").overload(&[DOUBLE, DOUBLE], Float64, |call| {
        let (rises, runs) = (doubles(call, 0)?, doubles(call, 1)?);
        call.map_rows::<Float64Array, _>(|row| {
            Ok(Some(rises.value(row).atan2(runs.value(row)).to_degrees()))
        })
    });
    let unary =
        unary.map(|(name, kernel)| Function::new(name).overload(&[DOUBLE], Float64, kernel));
    unary.into_iter().chain([atan2d]).collect()
}

fn within_domain(call: &Call, compute: fn(f64) -> f64) -> Result<ArrayRef> {
    let numbers = doubles(call, 0)?;
    call.map_rows::<Float64Array, _>(|row| match numbers.value(row) {
        number if number.is_nan() => Ok(Some(f64::NAN)),
        number => match compute(number) {
            result if result.is_nan() => exec_err!("the input {number} is out of range"),
            result => Ok(Some(result)),
        },
    })
}

fn sine(degrees: f64) -> f64 {
    let turned = degrees.abs() % 360.0;
    let (sign, half) = if turned > 180.0 { (-1.0, turned - 180.0) } else { (1.0, turned) };
    let acute = half.min(180.0 - half);
    sign * degrees.signum() * if acute == 30.0 { 0.5 } else { acute.to_radians().sin() }
}

fn cosine(degrees: f64) -> f64 {
    let turned = degrees.abs() % 360.0;
    sine(90.0 - turned.min(360.0 - turned))
}

/// The angle in degrees, rounded to a whole number if `function` of that gives exactly `ratio`.
fn angle(radians: f64, function: fn(f64) -> f64, ratio: f64) -> f64 {
    let near = radians.to_degrees();
    if function(near.round()) == ratio { near.round() } else { near }
}
