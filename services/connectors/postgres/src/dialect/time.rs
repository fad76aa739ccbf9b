//! Dates, times and intervals. The server's session is in UTC, and any other zone is an argument.

use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano, TimeUnit};
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use tributary_functions::time::{SessionZone, is_instant};
use tributary_ir::sql::{MadeFrom, ScalarCall, Term, quoted};
use tributary_ir::{Exact, Refusal};

use super::literals::literal;
use super::{type_name, value};
use crate::abilities::Abilities;

const TRUNCATED_UNITS: &str =
    "millennium century decade year quarter month week day hour minute second milliseconds";
const PARTS_OF_DAYS: &str =
    "millennium century decade year isoyear quarter month week day doy dow isodow";
const ZONE_AREAS: &str = "Africa America Asia Atlantic Australia Europe Indian Pacific";
/// Zones that were added or renamed of late. A server may lack the new name, or the old one.
const UNSETTLED_ZONES: &str = "Asmera Buenos_Aires Calcutta Catamarca Ciudad_Juarez Cordoba \
    Coyhaique Enderbury Faeroe Godthab Indianapolis Jujuy Kanton Katmandu Kiev Kyiv Louisville \
    Mendoza Nuuk Ponape Rangoon Saigon Truk Ulan_Bator Uzhgorod Zaporozhye";
/// The first instant of the year 2, in microseconds since 1970.
const EARLY: i64 = -62_104_060_800_000_000;

pub(super) fn arithmetic(op: Operator, operands: [(&str, &DataType); 2], of: &DataType) -> Exact {
    use DataType::{Date32, Duration, Int64, Interval, Timestamp};
    let [(a, left), (b, right)] = operands;
    let sql = format!("({a} {op} {b})");
    match (left, right, of) {
        _ if !matches!(op, Operator::Plus | Operator::Minus) || type_name(of).is_err() => None,
        (Date32, Date32, Int64) => Some(format!("{sql}::int8")),
        // The binder adds only whole days to a date.
        (Date32, Interval(_), Date32) => Some(format!("{sql}::date")),
        (Timestamp(..), Timestamp(..), Duration(_)) if left == right => Some(sql),
        (Timestamp(..), Interval(_) | Duration(_), _) if left == of => Some(sql),
        (Interval(_), Interval(_), Interval(_)) | (Duration(_), Duration(_), Duration(_)) => {
            Some(sql)
        }
        _ => None,
    }
    .ok_or_else(|| Refusal::inexact(format_args!("{op} on {left}")))
}

/// The conversions by which a duration is compared with an interval.
pub(super) fn keyed(call: &ScalarCall<'_>) -> Option<Exact<Term>> {
    let [span] = call.arguments else { return None };
    let is_duration = matches!(span.data_type, DataType::Duration(_));
    let sql = value(span).ok()?;
    Some(Ok(match (call.name, span.made_from.as_deref()) {
        ("as_interval", _) if is_duration => {
            call.result(format!("justify_hours({sql})")).made_from(MadeFrom::Duration(span.clone()))
        }
        ("interval_length", made_from) => {
            let duration = match made_from {
                Some(MadeFrom::Duration(duration)) => duration,
                _ if is_duration => span,
                _ => return None,
            };
            let micros = format!("round(extract(epoch FROM {})::numeric * 1000000)", duration.sql);
            call.result(format!("({micros} * 1000)")).made_from(MadeFrom::SortKey(duration.clone()))
        }
        _ => return None,
    }))
}

/// `None` if the call is not to one of these functions, or cannot be written exactly.
pub(super) fn call(call: &ScalarCall<'_>) -> Option<String> {
    let ScalarCall { name, arguments, returns, .. } = *call;
    let value = |it: &Term| value(it).ok();
    let moment = |it: &Term| match it.data_type {
        DataType::Date32 => Some(format!("{}::timestamptz", value(it)?)),
        DataType::Timestamp(TimeUnit::Microsecond, _) => value(it),
        _ => None,
    };
    let is_span = |it: &Term| matches!(it.data_type, DataType::Interval(_));
    type_name(returns).ok()?;
    Some(match (name, arguments) {
        ("date_part", [part, time]) => date_part(part, time, returns)?,
        ("date_trunc", [unit, time]) => {
            format!("date_trunc({}, {})", named(unit, TRUNCATED_UNITS)?, moment(time)?)
        }
        ("date_trunc", [unit, time, zone]) if is_instant(&time.data_type) => {
            let unit = named(unit, TRUNCATED_UNITS)?;
            format!("date_trunc({unit}, {}, {})", moment(time)?, zone_name(zone)?)
        }
        ("date_part_in_zone", [part, time, _]) if named(part, "epoch").is_some() => {
            date_part(part, time, returns)?
        }
        ("timezone", [zone, time]) => format!("timezone({}, {})", zone_name(zone)?, moment(time)?),
        ("time_cast", [time, _, zone, is_strict])
            if is_strict.constant == Some(ScalarValue::from(true)) =>
        {
            cast_in_zone(time, returns, zone)?
        }
        ("date_add" | "date_subtract", [time, span, zone]) if is_instant(&time.data_type) => {
            let Some(ScalarValue::IntervalMonthDayNano(Some(span))) = span.constant else {
                return None;
            };
            let sign = if name == "date_add" { '+' } else { '-' };
            moved_in_zone(value(time)?, sign, span, &zone_name(zone)?)?
        }
        ("bin_start", [stride, time, origin]) if Abilities::of(call).version >= 14 => {
            let origin = early_origin(stride.constant.as_ref()?, origin.constant.as_ref()?)?;
            format!("date_bin({}, {}, {origin})", value(stride)?, moment(time)?)
        }
        ("from_epoch", [seconds]) => format!("to_timestamp({})", value(seconds)?),
        ("age", [end, start]) if end.data_type == start.data_type => {
            format!("age({}, {})", moment(end)?, moment(start)?)
        }
        ("interval_mul", [span, factor]) if is_span(span) => {
            format!("({} * {})", value(span)?, value(factor)?)
        }
        ("time_text", [time]) => moment(time).and(Some(format!("{}::text", value(time)?)))?,
        ("to_char", [number, pattern]) if number.data_type.is_numeric() => {
            let is_exact = number.data_type.is_signed_integer() || number.data_type.is_decimal();
            // Other letters stand for the signs of the server's locale.
            let digits = pattern.as_text()?.trim_start_matches("FM");
            (is_exact && digits.chars().all(|it| "90.,".contains(it))).then_some(())?;
            format!("to_char({}, {})", value(number)?, value(pattern)?)
        }
        ("to_char", [time, pattern]) => format!("to_char({}, {})", moment(time)?, layout(pattern)?),
        ("to_char_in_zone", [time, pattern, zone]) if is_instant(&time.data_type) => {
            format!(
                "to_char(timezone({}, {}), {})",
                zone_name(zone)?,
                value(time)?,
                layout(pattern)?
            )
        }
        _ => return None,
    })
}

/// The unit as a literal, if it is among `names`.
fn named(unit: &Term, names: &str) -> Option<String> {
    let unit = unit.as_text()?.to_ascii_lowercase();
    names.split(' ').any(|it| it == unit).then(|| format!("'{unit}'"))
}

fn date_part(part: &Term, time: &Term, returns: &DataType) -> Option<String> {
    let time_sql = value(time).ok()?;
    let parts_of_times = format!("{PARTS_OF_DAYS} hour minute");
    let (whole, span) = match time.data_type {
        DataType::Date32 => (PARTS_OF_DAYS, None),
        DataType::Timestamp(..) => (parts_of_times.as_str(), None),
        DataType::Duration(_) => ("day hour minute", Some(format!("justify_hours({time_sql})"))),
        DataType::Interval(_) => ("year month day hour minute", Some(time_sql.clone())),
        _ => return None,
    };
    Some(match (returns, span) {
        (DataType::Int32, span) => {
            format!("date_part({}, {})::int4", named(part, whole)?, span.unwrap_or(time_sql))
        }
        // For an interval `date_part` rounds twice.
        (DataType::Float64, Some(_)) => {
            format!("extract({} FROM {time_sql})::float8", named(part, "epoch")?)
        }
        (DataType::Float64, None) => format!("date_part({}, {time_sql})", named(part, "epoch")?),
        _ => return None,
    })
}

/// The server applies its own rules for a zone. A constant is sent only if every server knows it.
fn zone_name(zone: &Term) -> Option<String> {
    let is_known = |name: &str| {
        let Some((area, place)) = name.split_once('/') else { return name == "UTC" };
        SessionZone::named(name).is_some_and(|it| it.name() == name)
            && ZONE_AREAS.split(' ').any(|it| it == area)
            && !UNSETTLED_ZONES.split(' ').any(|it| it == place)
    };
    let is_sent = match zone.constant {
        Some(_) => is_known(zone.as_text()?),
        None => zone.data_type.is_string(),
    };
    value(zone).ok().filter(|_| is_sent)
}

fn cast_in_zone(time: &Term, to: &DataType, zone: &Term) -> Option<String> {
    use DataType::{Date32, Timestamp};
    let (sql, name) = (value(time).ok()?, type_name(to).ok()?);
    Some(match (&time.data_type, to) {
        (from, Date32 | Timestamp(..)) if from.is_string() && zone.as_text() == Some("UTC") => {
            format!("{sql}::{name}")
        }
        (from, Date32 | Timestamp(_, None) | DataType::Time64(_)) if is_instant(from) => {
            format!("timezone({}, {sql})::{name}", zone_name(zone)?)
        }
        (Date32 | Timestamp(TimeUnit::Microsecond, None), _) if is_instant(to) => {
            format!("timezone({}, {sql}::timestamp)", zone_name(zone)?)
        }
        _ => return None,
    })
}

/// Months and then days move the zone's clock. The rest is elapsed time.
fn moved_in_zone(
    mut sql: String,
    sign: char,
    by: IntervalMonthDayNano,
    zone: &str,
) -> Option<String> {
    let part =
        |months, days, nanos| literal(&ScalarValue::new_interval_mdn(months, days, nanos)).ok();
    for (months, days) in [(by.months, 0), (0, by.days)].into_iter().filter(|it| *it != (0, 0)) {
        sql =
            format!("timezone({zone}, timezone({zone}, {sql}) {sign} {})", part(months, days, 0)?);
    }
    Some(format!("({sql} {sign} {})", part(0, 0, by.nanoseconds)?))
}

/// An origin that gives the same bins. Older servers are off by a bin for times before theirs.
fn early_origin(stride: &ScalarValue, origin: &ScalarValue) -> Option<String> {
    let ScalarValue::IntervalMonthDayNano(Some(span)) = stride else { return None };
    let ScalarValue::TimestampMicrosecond(Some(origin), zone) = origin else { return None };
    let stride =
        i64::from(span.days).checked_mul(86_400_000_000)?.checked_add(span.nanoseconds / 1000);
    let stride = stride.filter(|it| *it > 0 && span.months == 0)?;
    let early = EARLY.checked_add(origin.checked_sub(EARLY)?.rem_euclid(stride))?;
    literal(&ScalarValue::TimestampMicrosecond(Some(early), zone.clone())).ok()
}

/// A pattern of PostgreSQL's that uses neither the server's language nor a zone.
fn layout(pattern: &Term) -> Option<String> {
    let (text, upper) = (pattern.as_text()?, pattern.as_text()?.to_ascii_uppercase());
    let is_plain = !["%", "TM", "TZ", "OF", "FF"].iter().any(|it| upper.contains(it));
    (is_plain && !text.is_empty()).then(|| quoted(text, '\''))
}
