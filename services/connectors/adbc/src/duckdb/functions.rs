//! The scalar functions that DuckDB computes exactly as we do.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use itertools::Itertools;
use tributary_functions::decimal::TO_DOUBLE;
use tributary_ir::sql::{SqlDialect, Term};
use tributary_ir::{Exact, Refusal};

use super::dialect::{DuckDbDialect, EXACT_IN_DOUBLE};

const LOCAL_TIME: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
const DATE_PARTS: [&str; 7] = ["year", "quarter", "month", "week", "day", "dow", "doy"];
const TIME_PARTS: [&str; 2] = ["hour", "minute"];
const UNITS: [&str; 8] = ["year", "quarter", "month", "week", "day", "hour", "minute", "second"];

/// The caller casts the result to `returns`.
pub(super) fn call(name: &str, arguments: &[Term], returns: &DataType) -> Exact {
    let refused = || Refusal::inexact(name);
    let values: Vec<String> = arguments.iter().map(|it| DuckDbDialect.value(it)).try_collect()?;
    let same = |function: &str| Ok(format!("{function}({})", values.join(", ")));
    let all_text = arguments.iter().all(|it| it.data_type.is_string());
    let at_least = |term: &Term, least: i64| {
        term.as_integer().filter(|it| (least..1 << 30).contains(it)).ok_or_else(refused)
    };
    let one_of = |term: &Term, words: &[&'static str]| {
        let text = term.as_text().unwrap_or_default();
        words.iter().copied().find(|word| word.eq_ignore_ascii_case(text))
    };
    match (name, arguments) {
        ("nullif" | "greatest" | "least", _) if !returns.is_floating() => same(name),
        ("abs", [number]) if number.data_type == *returns => same(name),
        ("ceil" | "floor", [number]) if number.data_type == DataType::Float64 => same(name),
        ("ceil" | "floor" | "round", [number]) if number.data_type.is_decimal() => same(name),
        ("round", [number, places]) if number.data_type.is_decimal() => {
            Ok(format!("round({}, {})", values[0], at_least(places, 0)?.min(38)))
        }
        (TO_DOUBLE, [Term { data_type: DataType::Decimal128(..=EXACT_IN_DOUBLE, _), .. }]) => {
            Ok(values[0].clone())
        }
        ("character_length", [_]) if all_text => same("length"),
        ("concat" | "strpos" | "replace" | "starts_with" | "ends_with", _) if all_text => {
            same(name)
        }
        ("btrim" | "ltrim" | "rtrim", _) if all_text => {
            // By default it would trim every kind of blank.
            let operands = values.iter().map(String::as_str).pad_using(2, |_| "' '").join(", ");
            Ok(format!("{}({operands})", name.trim_start_matches('b')))
        }
        ("substr", [text, from, length @ ..]) if text.data_type.is_string() => {
            at_least(from, 1)?;
            length.iter().try_for_each(|it| at_least(it, 0).map(drop))?;
            same("substring")
        }
        ("left" | "right", [text, length]) if text.data_type.is_string() => {
            Ok(format!("\"{name}\"({}, {})", values[0], at_least(length, 0)?))
        }
        ("date_part", [part, time]) if returns.is_integer() => {
            let part = match time.data_type {
                DataType::Date32 => one_of(part, &DATE_PARTS),
                LOCAL_TIME => one_of(part, &DATE_PARTS).or(one_of(part, &TIME_PARTS)),
                _ => None,
            };
            Ok(date_part(part.ok_or_else(refused)?, &values[1]))
        }
        ("date_trunc", [unit, time]) if time.data_type == LOCAL_TIME && *returns == LOCAL_TIME => {
            let unit = one_of(unit, &UNITS).ok_or_else(refused)?;
            Ok(format!("date_trunc('{unit}', {})", values[1]))
        }
        _ => Err(refused()),
    }
}

/// DuckDB gives NULL for the parts of an infinite date, and has a year 0.
fn date_part(part: &str, time: &str) -> String {
    let value = format!("date_part('{part}', {time})");
    let before_one = match part {
        "year" => format!(" WHEN {value} < 1 THEN {value} - 1"),
        _ => String::new(),
    };
    format!("CASE WHEN isinf({time}) THEN error('a date is infinite'){before_one} ELSE {value} END")
}
