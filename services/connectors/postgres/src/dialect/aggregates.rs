//! Aggregates, and the percentiles that we compute from the array of a group's values.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_ir::sql::{AggregateCall, CollectingCall, MadeFrom, ScalarCall, SqlDialect, Term};
use tributary_ir::{Exact, Refusal};

use super::{PostgresDialect, arrays, literals, type_name, value};

const DURATION: DataType = DataType::Duration(TimeUnit::Microsecond);

pub(super) fn aggregate(call: &AggregateCall<'_>) -> Exact {
    let argument = call.argument;
    // PostgreSQL sums narrow integers without `numeric`, which is much faster.
    let summand = if call.returns.is_integer() { argument.narrowest() } else { argument };
    let sum = || Ok::<_, Refusal>(call.apply("sum", &value(summand)?));
    let own = |name| Ok(call.apply(name, &value(argument)?));
    let is_double = argument.data_type == DataType::Float64;
    match (call.name, call.returns) {
        ("sum", DataType::Int64) => Ok(format!("({})::int8", sum()?)),
        ("sum", it) if it.is_decimal() || matches!(*it, DataType::Float64 | DURATION) => sum(),
        ("avg", DataType::Float64) if is_double => {
            Ok(format!("({} / nullif({}, 0))", sum()?, own("count")?))
        }
        ("interval_avg", _) => own("avg"),
        ("interval_sum", _) => own("sum"),
        ("var", _) if is_double => own("var_samp"),
        ("var_pop" | "stddev" | "stddev_pop", _) if is_double => own(call.name),
        ("bit_and" | "bit_or", it) if it.is_signed_integer() && *it == argument.data_type => {
            own(call.name)
        }
        ("bool_and" | "bool_or", _) => own(call.name),
        _ => Err(call.refused()),
    }
}

pub(super) fn collect(call: &CollectingCall<'_>) -> Exact<Term> {
    let CollectingCall { name, distinct, order, filter, returns, .. } = *call;
    // The server finds distinct values by sorting, and its result is in that order, as ours is.
    let first = |it| if distinct { PostgresDialect.ordered(it) } else { value(it) };
    let arguments = match (name, call.arguments) {
        ("array_agg", [element]) if type_name(&element.data_type).is_ok() => first(element)?,
        ("string_agg", [text, delimiter])
            if text.data_type.is_string() && delimiter.constant.is_some() =>
        {
            format!("{}, {}", first(text)?, value(delimiter)?)
        }
        ("covar_samp" | "covar_pop" | "corr" | "regr_slope" | "regr_intercept", pair @ [_, _])
            if !distinct && pair.iter().all(|it| it.data_type == DataType::Float64) =>
        {
            pair.iter().map(value).collect::<Exact<Vec<_>>>()?.iter().join(", ")
        }
        _ => return Err(Refusal::inexact(format_args!("{name} with these arguments"))),
    };
    let keyword = if distinct { "DISTINCT " } else { "" };
    let term = Term::computed(format!("({name}({keyword}{arguments}{order}){filter})"), returns);
    Ok(match call.arguments {
        [value] if !distinct => {
            term.made_from(MadeFrom::Group { value: value.clone(), filter: filter.to_owned() })
        }
        _ => term,
    })
}

/// `None` if the call is not to `mode` or a percentile.
pub(super) fn ordered_set(call: &ScalarCall<'_>) -> Option<Exact<Term>> {
    let name = call.name.strip_prefix("array_");
    let name = name.filter(|it| matches!(*it, "mode" | "percentile_cont" | "percentile_disc"))?;
    Some(within_group(call, name).map(|it| call.result(it)))
}

fn within_group(call: &ScalarCall<'_>, name: &str) -> Exact {
    let [values, is_descending, fractions @ ..] = call.arguments else {
        return Err(call.refused());
    };
    let of = element_type(&values.data_type).ok_or_else(|| call.refused())?;
    let direction = match is_descending.constant {
        _ if name == "percentile_cont" && !matches!(*of, DataType::Float64 | DURATION) => {
            return Err(call.refused());
        }
        Some(ScalarValue::Boolean(Some(true))) => " DESC",
        Some(ScalarValue::Boolean(Some(false))) => "",
        _ => return Err(call.refused()),
    };
    let fraction = |it: &Term| match &it.constant {
        Some(list @ ScalarValue::List(_)) => literals::array(list, "float8"),
        Some(_) => Ok(format!("{}::float8", value(it)?)),
        None => Err(call.refused()),
    };
    let fractions = fractions.iter().map(fraction).collect::<Exact<String>>()?;
    let write = |value: &Term| {
        let key = PostgresDialect.ordered(value)?;
        let cast = if *of == DataType::Float64 { "::float8" } else { "" };
        Ok::<_, Refusal>(format!(
            "{name}({fractions}) WITHIN GROUP (ORDER BY {key}{cast}{direction})"
        ))
    };
    let array = arrays::array(values)?;
    Ok(match values.made_from.as_deref() {
        Some(MadeFrom::Group { value, filter }) => format!("({}{filter})", write(value)?),
        _ => {
            let element = Term::computed("element".to_owned(), of);
            format!("(SELECT {} FROM unnest({array}) element)", write(&element)?)
        }
    })
}
