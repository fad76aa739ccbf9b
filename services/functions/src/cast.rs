//! The casts in which PostgreSQL differs from Arrow.
//!
//! A `Cast` in a plan always means Arrow's, which is what `arrow_cast` and the dialects rely on.
//! Where SQL's cast differs, it becomes `pg_cast(value, NULL::type)`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType, Float64Type, IntervalUnit};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, cast, lit};

use crate::array::{self, element_type};
use crate::call;
use crate::function::{Function, Returns};
use crate::parameter::ANY;
use crate::print::print;
use crate::time::{as_interval, respell_interval, time_text, without_offset};

pub(crate) fn functions() -> Vec<Function> {
    vec![Function::new("pg_cast").overload(&[ANY, ANY], Returns::Of(|it| it[1].clone()), |call| {
        convert(&call.array(0)?, call.return_type)
    })]
}

/// SQL's cast of a value of the type `from`.
pub fn sql_cast(value: Expr, from: &DataType, to: &DataType) -> Result<Expr> {
    const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
    let prepared = match (from, to) {
        (DataType::Dictionary(_, values), _) if differs_from_arrow(values, to) => {
            return sql_cast(cast(value, DataType::clone(values)), values, to);
        }
        _ if from.is_temporal() && to.is_string() => time_text(value),
        (_, DataType::Date32 | DataType::Timestamp(_, None)) if from.is_string() => {
            without_offset(value)
        }
        (_, &INTERVAL) if from.is_string() => respell_interval(value),
        _ if from.is_string() && to.is_binary() && value.as_literal().is_some() => {
            call("bytea_input", vec![value])?
        }
        (DataType::Duration(_), &INTERVAL) => as_interval(value),
        // Unlike `pg_cast`, this can go to a source.
        _ if rounds(from, to) && *from != DataType::Float16 => call("round", vec![value])?,
        _ if differs_from_arrow(from, to) => {
            return call("pg_cast", vec![value, lit(ScalarValue::try_from(to)?)]);
        }
        _ => value,
    };
    Ok(cast(prepared, to.clone()))
}

fn rounds(from: &DataType, to: &DataType) -> bool {
    to.is_integer() && (from.is_floating() || scale(from).is_some_and(|scale| scale > 0))
}

fn differs_from_arrow(from: &DataType, to: &DataType) -> bool {
    match (element_type(from), element_type(to)) {
        (Some(from), Some(to)) => differs_from_arrow(from, to),
        (Some(_), None) => to.is_string(),
        (None, Some(_)) => from.is_string(),
        (None, None) => {
            rounds(from, to) || from.is_floating() && (to.is_string() || scale(to) >= Some(0))
        }
    }
}

/// The number of places in a decimal type.
pub(crate) fn scale(data_type: &DataType) -> Option<i8> {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    match data_type {
        Decimal32(_, it) | Decimal64(_, it) | Decimal128(_, it) | Decimal256(_, it) => Some(*it),
        _ => None,
    }
}

/// Arrow's cast, failing on a value that does not fit.
pub(crate) fn strictly(values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(values, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

fn convert(values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let from = values.data_type();
    let prepared: ArrayRef = match element_type(to) {
        _ if !differs_from_arrow(from, to) => Arc::clone(values),
        Some(element) => {
            let lists = match from.is_string() {
                true if element_type(element).is_some() => {
                    array::literal::parse_outermost(strictly(values, &DataType::Utf8)?.as_string())?
                }
                true => array::literal::parse(strictly(values, &DataType::Utf8)?.as_string())?,
                false => array::lists(values)?,
            };
            array::with_elements(&lists, convert(lists.values(), element)?)?
        }
        None if to.is_string() => Arc::new(print(values)?),
        None if let Some(scale) = scale(to) => Arc::new(significant_digits(values, scale)?),
        None if from.is_decimal() => {
            strictly(values, &DataType::Decimal256(DECIMAL256_MAX_PRECISION, 0))?
        }
        None => {
            let doubles = strictly(values, &DataType::Float64)?;
            let doubles = doubles.as_primitive::<Float64Type>();
            Arc::new(doubles.unary::<_, Float64Type>(f64::round_ties_even))
        }
    };
    strictly(&prepared, to)
}

/// A float becomes a decimal by way of the digits that it is sure to hold, so 1.005 rounds up.
fn significant_digits(floats: &ArrayRef, scale: i8) -> Result<StringArray> {
    let digits = if floats.data_type() == &DataType::Float64 { f64::DIGITS } else { f32::DIGITS };
    let places = digits as usize - 1;
    let written = |it: f64| {
        let mut text = format!("{it:.places$e}").parse().unwrap_or(it).to_string();
        // Arrow cannot read hundreds of places, and needs only one more than it keeps.
        if let Some(point) = text.find('.') {
            text.truncate(point + scale.max(0) as usize + 2);
        }
        text
    };
    let doubles = strictly(floats, &DataType::Float64)?;
    Ok(doubles.as_primitive::<Float64Type>().iter().map(|it| it.map(written)).collect())
}
