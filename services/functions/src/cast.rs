//! The casts in which PostgreSQL differs from Arrow.
//!
//! A `Cast` in a plan always means Arrow's, which is what `arrow_cast` and the dialects rely on.
//! Where SQL's cast differs, it becomes `pg_cast(value, NULL::type)`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType, Float64Type, IntervalUnit};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, cast, lit};

use crate::array::{self, element_type};
use crate::call;
use crate::decimal::{self, TO_DOUBLE, is_longer_than_double, is_unscaled};
use crate::function::{Function, Returns};
use crate::parameter::ANY;
use crate::print::print;
use crate::time::{SessionZone, as_interval, has_own_cast, respell_interval, time_text};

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
        _ if has_own_cast(from, to) => SessionZone::default().converted(value, to, true)?,
        (_, &INTERVAL) if from.is_string() => respell_interval(value),
        _ if from.is_string() && to.is_binary() && value.as_literal().is_some() => {
            call("bytea_input", vec![value])?
        }
        (DataType::Duration(_), &INTERVAL) => as_interval(value),
        // Unlike `pg_cast`, `round` can be pushed down to a source.
        _ if rounds(from, to) && *from != DataType::Float16 => call("round", vec![value])?,
        (_, DataType::Float64) if is_longer_than_double(from) => {
            return call(TO_DOUBLE, vec![value]);
        }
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
            rounds(from, to)
                || (to.is_string() && (from.is_floating() || is_unscaled(from)))
                || (scale(to) >= Some(0) && (from.is_floating() || from.is_string()))
                || (*to == DataType::Float64 && is_longer_than_double(from))
        }
    }
}

/// The number of places in a decimal type.
pub(crate) fn scale(data_type: &DataType) -> Option<i8> {
    decimal::size(data_type).map(|(_, scale)| scale)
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
        None if to.is_decimal() && from.is_string() => decimal::from_texts(values, to)?,
        None if to.is_decimal() => decimal::from_floats(values, to)?,
        None if to.is_floating() => decimal::to_doubles(values)?,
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
