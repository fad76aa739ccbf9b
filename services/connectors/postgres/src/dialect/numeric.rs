//! Writes our functions of numbers in PostgreSQL's SQL.
//!
//! A `numeric` in the server never has more places than its Arrow type, unless that type stands for
//! a `numeric` without a scale.

use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use tributary_functions::decimal::{
    DIVIDE, MEAN, MIN_PLACES, MULTIPLY, TO_DOUBLE, is_unscaled, size,
};
use tributary_ir::sql::{ScalarCall, SqlDialect, Term};

use super::{PostgresDialect, comparable};

/// `None` if the call is not to one of these functions, or cannot be written exactly.
pub(super) fn call(call: &ScalarCall<'_>) -> Option<String> {
    let ScalarCall { name, arguments, returns, .. } = *call;
    let plain = |operand: fn(&Term) -> tributary_ir::Exact| {
        let operands: Vec<String> = arguments.iter().map(operand).try_collect().ok()?;
        Some(format!("{name}({})", operands.join(", ")))
    };
    let value = |term| PostgresDialect.value(term).ok();
    let rounded = |sql: String| match size(returns)? {
        _ if is_unscaled(returns) => Some(sql),
        (_, scale) => Some(format!("round({sql}, {scale})")),
    };
    match (name, arguments) {
        ("nullif", _) if !returns.is_floating() || arguments.last()?.constant.is_some() => {
            plain(comparable)
        }
        ("greatest" | "least", _) if !returns.is_floating() => plain(|it| match it.constant {
            Some(_) => super::value(it),
            None if it.data_type.is_string() => {
                Ok(format!("({} COLLATE \"C\")", super::value(it)?))
            }
            None => super::value(it),
        }),
        ("trunc", [number])
            if number.data_type == DataType::Float64 && *returns == DataType::Float64 =>
        {
            plain(comparable)
        }
        ("abs", [number]) if number.data_type.is_numeric() => plain(comparable),
        ("round" | "ceil" | "floor", [number])
            if number.data_type.is_decimal() || number.data_type == DataType::Float64 =>
        {
            plain(comparable)
        }
        (DIVIDE | MEAN, [dividend, divisor, _]) => {
            // A quotient has at least the places of its operands, so adding a long zero sets them.
            let scaled = [dividend, divisor].into_iter().filter(|it| !is_unscaled(&it.data_type));
            let places = scaled.filter_map(|it| size(&it.data_type)).map(|it| i32::from(it.1));
            let places = places.fold(MIN_PLACES, i32::max);
            rounded(format!("(({} + 0e-{places}) / {})", trimmed(dividend)?, trimmed(divisor)?))
        }
        (MULTIPLY, [left, right, _]) => rounded(format!("({} * {})", value(left)?, value(right)?)),
        (TO_DOUBLE, [number]) => Some(format!("{}::float8", value(number)?)),
        // We round a double as the decimal that it prints as.
        ("round", [number, places]) if number.data_type == DataType::Float64 => {
            let places = places.as_integer().filter(|it| (0..10).contains(it))?;
            Some(format!("round({}::text::numeric, {places})::float8", value(number)?))
        }
        ("round" | "trunc", [number, places]) => {
            let places = places.as_integer().filter(|it| it.abs() < 100)?;
            let places = places.min(size(&number.data_type)?.1.into());
            Some(format!("{name}({}, {places})", value(number)?))
        }
        ("pg_cast", [number, _])
            if number.data_type.is_floating() || number.data_type.is_string() =>
        {
            let (precision, scale) = size(returns)?;
            match is_unscaled(returns) {
                true => Some(format!("{}::numeric", value(number)?)),
                false => Some(format!("{}::numeric({precision},{scale})", value(number)?)),
            }
        }
        _ => None,
    }
}

/// A `numeric` without a scale loses its trailing zeros. Version 12 has no `trim_scale`.
fn trimmed(number: &Term) -> Option<String> {
    let value = PostgresDialect.value(number).ok()?;
    Some(match is_unscaled(&number.data_type) {
        true => format!("rtrim(({value} + 0.0)::text, '0')::numeric"),
        false => value,
    })
}
