//! Syntax for dates and times, written as calls.

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CastKind, DataType, DateTimeField, Expr, Function, FunctionArg,
    FunctionArgExpr, FunctionArguments, Interval, TimezoneInfo, Value,
};

use super::ast::{call, cast, name, number, object_name, take, text, unnamed};
use crate::{Error, Result, SqlState};

const MAX_PLACES: u64 = 6;
const INTERVAL_FIELDS: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];

pub(super) fn desugar(expr: &mut Expr) -> Result<()> {
    match expr {
        Expr::AtTimeZone { timestamp, time_zone } => {
            *expr = call("timezone", [take(time_zone), take(timestamp)]);
        }
        Expr::BinaryOp { left, op: BinaryOperator::Overlaps, right } => {
            let (Some([a, b]), Some([c, d])) = (pair(left), pair(right)) else {
                return Err(Error::syntax("each side of OVERLAPS is a pair, as in (start, end)"));
            };
            *expr = call("overlaps", [a, b, c, d]);
        }
        Expr::Interval(interval) => {
            if let Some(limited) = interval_literal(interval) {
                *expr = limited;
            }
        }
        Expr::TypedString(typed) => {
            let value = &mut Expr::Value(typed.value.clone());
            if let Some(other) = time_cast(CastKind::Cast, value, &typed.data_type) {
                *expr = other;
            }
        }
        Expr::Cast { kind, expr: value, data_type, format: None, array: false } => {
            if let Some(other) = time_cast(kind.clone(), value, data_type) {
                *expr = other;
            }
        }
        Expr::Function(function) => {
            if let Some(other) = rewrite_call(function)? {
                *expr = other;
            }
        }
        _ => {}
    }
    Ok(())
}

/// `INTERVAL '1:30' MINUTE TO SECOND`. The binder reads the units that SQL lacks, such as `WEEKS`.
fn interval_literal(interval: &mut Interval) -> Option<Expr> {
    use DateTimeField::{Day, Hour, Minute, Month, Second, Year};
    let is_field = |it: &&DateTimeField| matches!(it, Year | Month | Day | Hour | Minute | Second);
    let first = interval.leading_field.as_ref().filter(is_field)?;
    let last = interval.last_field.as_ref().or(Some(first)).filter(is_field)?;
    let of_second = interval.leading_precision.filter(|_| *first == Second);
    let places = interval.fractional_seconds_precision.or(of_second);
    let fields = format!("{first} TO {last}");
    quoted(&interval.value).is_some().then(|| limited(take(&mut interval.value), fields, places))
}

fn limited(span: Expr, fields: impl ToString, places: Option<u64>) -> Expr {
    call("interval_fields", [span, text(fields), number(places.unwrap_or(MAX_PLACES))])
}

/// Rewrites a cast that rounds or truncates its value, or that reads `'now'`. Consumes `value`.
fn time_cast(kind: CastKind, value: &mut Expr, to: &DataType) -> Option<Expr> {
    let (places, plain) = match to {
        DataType::Interval { fields: None, precision: None } => return None,
        DataType::Interval { fields, precision }
            if matches!(kind, CastKind::Cast | CastKind::DoubleColon) =>
        {
            let fields = fields.map_or("YEAR TO SECOND".to_owned(), |it| it.to_string());
            return Some(limited(take(value), fields, *precision));
        }
        // Arrow has types for these.
        DataType::Timestamp(None | Some(0 | 3 | 6 | 9), _) => (None, to.clone()),
        DataType::Timestamp(places, zone) => (*places, DataType::Timestamp(None, *zone)),
        DataType::Time(None | Some(6), _) => (None, to.clone()),
        DataType::Time(places, zone) => (*places, DataType::Time(None, *zone)),
        _ => return None,
    };
    let is_now = quoted(value).is_some_and(|it| it.trim().eq_ignore_ascii_case("now"));
    if !is_now && places.is_none() {
        return None;
    }
    let expr = Box::new(if is_now { call("now", []) } else { take(value) });
    let exact = Expr::Cast { kind, expr, data_type: plain, format: None, array: false };
    Some(match places {
        Some(places) => call("round_seconds", [exact, number(places)]),
        None => exact,
    })
}

fn quoted(expr: &Expr) -> Option<&str> {
    let Expr::Value(literal) = expr else { return None };
    let Value::SingleQuotedString(text) = &literal.value else { return None };
    Some(text)
}

/// Rewrites the functions that return the current time as `now()` cast to their type.
fn present(function: &Function) -> Option<Expr> {
    let places = match &function.args {
        FunctionArguments::None => None,
        FunctionArguments::List(list) => match list.args.as_slice() {
            [] => None,
            [FunctionArg::Unnamed(FunctionArgExpr::Expr(places))]
                if matches!(places, Expr::Value(_)) =>
            {
                Some(places.clone())
            }
            _ => return None,
        },
        FunctionArguments::Subquery(_) => return None,
    };
    let to = match (name(function)?.as_str(), &places) {
        ("statement_timestamp" | "transaction_timestamp", None) => {
            DataType::Timestamp(None, TimezoneInfo::Tz)
        }
        ("current_timestamp", Some(_)) => DataType::Timestamp(None, TimezoneInfo::Tz),
        ("localtimestamp", _) => DataType::Timestamp(None, TimezoneInfo::None),
        ("localtime", _) | ("current_time", Some(_)) => DataType::Time(None, TimezoneInfo::None),
        ("timeofday", None) => {
            let pattern = text("Dy Mon DD HH24:MI:SS.US YYYY TZ");
            return Some(call("to_char", [call("clock_timestamp", []), pattern]));
        }
        _ => return None,
    };
    let now = call("now", []);
    Some(match places {
        Some(places) => cast(call("round_seconds", [now, places]), to),
        None => cast(now, to),
    })
}

/// Either changes the call in place, or returns its replacement.
fn rewrite_call(function: &mut Function) -> Result<Option<Expr>> {
    if let Some(present) = present(function) {
        return Ok(Some(present));
    }
    let (Some(name), FunctionArguments::List(list), None) =
        (name(function), &mut function.args, &function.over)
    else {
        return Ok(None);
    };
    match (name.as_str(), list.args.as_mut_slice()) {
        ("age", [_]) => list.args.insert(0, unnamed(call("current_date", []))),
        (
            "to_timestamp",
            [_, FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Value(pattern)))],
        ) if pattern.value.clone().into_string().is_some_and(|it| !it.contains('%')) => {
            function.name = object_name("parse_timestamp");
        }
        ("make_interval", _) => list.args = interval_fields(std::mem::take(&mut list.args))?,
        _ => {}
    }
    Ok(None)
}

/// All the arguments of `make_interval`, in order. Those that are left out are 0.
fn interval_fields(given: Vec<FunctionArg>) -> Result<Vec<FunctionArg>> {
    let mut fields = [const { None }; INTERVAL_FIELDS.len()];
    for (position, argument) in given.into_iter().enumerate() {
        let (position, value) = match argument {
            FunctionArg::Unnamed(value) => (Some(position), value),
            FunctionArg::Named { name, arg, .. } => {
                (INTERVAL_FIELDS.iter().position(|it| name.value.eq_ignore_ascii_case(it)), arg)
            }
            FunctionArg::ExprNamed { arg, .. } => (None, arg),
        };
        let Some(field @ None) = position.and_then(|it| fields.get_mut(it)) else {
            let names = INTERVAL_FIELDS.join(", ");
            let message = format!("make_interval takes each of these once: {names}");
            return Err(Error::new(SqlState::UndefinedFunction, message));
        };
        *field = Some(FunctionArg::Unnamed(value));
    }
    let zero = || unnamed(number(0));
    Ok(fields.into_iter().map(|it| it.unwrap_or_else(zero)).collect())
}

fn pair(side: &mut Expr) -> Option<[Expr; 2]> {
    let Expr::Tuple(ends) = side else { return None };
    std::mem::take(ends).try_into().ok()
}
