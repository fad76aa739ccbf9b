//! Casts: Arrow's, and those to and from the types that travel as text.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_functions::text_type::{TextType, erased};
use tributary_ir::sql::{MadeFrom, ScalarCall, Term, is_lossless, quoted};
use tributary_ir::{Exact, Refusal};

use super::{arrays, json, text, type_name, value};

/// Up to this precision a decimal and its power of ten are both exact as doubles.
const EXACT_IN_DOUBLE: u8 = 15;
/// An enum's key is written with a branch for each label.
const MAX_LABELS: usize = 256;

pub(super) fn arrow_cast(term: &Term, to: &DataType) -> Exact {
    use DataType::{Boolean, Date32, Decimal128, Decimal256, Float32, Float64, Timestamp};
    match (&term.data_type, to) {
        (DataType::List(_), DataType::List(to)) => return arrays::cast(term, to.data_type()),
        // The reader widens it.
        (from @ (Date32 | Timestamp(..)), Timestamp(TimeUnit::Nanosecond, zone))
            if is_lossless(from, to) =>
        {
            return arrow_cast(term, &Timestamp(TimeUnit::Microsecond, zone.clone()));
        }
        _ => {}
    }
    let (from, value, name) = (&term.data_type, value(term)?, type_name(to)?);
    let whole = |it: &DataType| it.is_signed_integer();
    Ok(match (from, to) {
        (_, Decimal128(..) | Decimal256(..)) if from.is_decimal() && is_lossless(from, to) => value,
        _ if is_lossless(from, to) => format!("{value}::{name}"),
        (_, Decimal128(precision, scale) | Decimal256(precision, scale))
            if from.is_decimal() || whole(from) =>
        {
            format!("{value}::numeric({precision},{scale})")
        }
        (_, Float32 | Float64) if whole(from) => format!("{value}::{name}"),
        _ if whole(from) && (whole(to) || to.is_string()) => format!("{value}::{name}"),
        // Arrow's cast truncates. SQL's cast rounds, and arrives here as the cast of a `round`.
        _ if whole(to) && (from.is_decimal() || from == &Float64) => {
            format!("trunc({value})::{name}")
        }
        (Decimal128(..=EXACT_IN_DOUBLE, 0..), Float64) | (Float32, Float64) => {
            format!("{value}::{name}")
        }
        // Arrow rounds twice: the digits to a double, then their quotient by the power of ten.
        (Decimal128(_, scale @ 0..=22), Float64) => {
            format!("(({value} * 1e{scale})::float8 / 1e{scale}::float8)")
        }
        (Boolean, _) if whole(to) => format!("{value}::int4::{name}"),
        (Timestamp(..), Date32 | DataType::Time64(_)) => format!("{value}::{name}"),
        // Our unsigned integers there are row numbers and lengths.
        (DataType::UInt64, _) if whole(to) || *to == Float64 => format!("{value}::{name}"),
        (DataType::Int64, DataType::Duration(TimeUnit::Second)) => {
            format!("({value} * '1 second'::interval)")
        }
        (Boolean, _) if to.is_string() => format!("{value}::text"),
        _ if from.is_string() && (whole(to) || matches!(to, Boolean | Float64)) => {
            format!("{value}::{name}")
        }
        _ => return Err(Refusal::inexact(format_args!("a cast from {from} to {to}"))),
    })
}

/// `None` if the call is not to one of these functions.
pub(super) fn call(call: &ScalarCall<'_>) -> Option<Exact<Term>> {
    Some(match (call.name, call.arguments) {
        // A term keeps whatever type it has in the server, until a function needs another.
        ("typed" | "untyped", [term, ..]) => {
            Ok(Term { data_type: call.returns.clone(), ..term.clone() })
        }
        ("parse_as", [term, _]) => parsed(call, &as_text(term)),
        ("sort_key", [term]) => sort_key(call, term),
        _ => return None,
    })
}

pub(super) fn as_text(term: &Term) -> Term {
    Term { data_type: erased(&term.data_type), ..term.clone() }
}

fn parsed(call: &ScalarCall<'_>, term: &Term) -> Exact<Term> {
    let sql = value(term)?;
    match TextType::of(call.returns).filter(|it| it.labels().is_none()).map(TextType::name) {
        Some("uuid") => Ok(Term::stored(format!("{sql}::uuid"), call.returns, Semantics::Uuid)),
        Some(name @ ("json" | "jsonb")) => Ok(json::native(format!("{sql}::{name}"), name, call)),
        _ => Err(call.refused()),
    }
}

fn sort_key(call: &ScalarCall<'_>, term: &Term) -> Exact<Term> {
    let (of, text) = (TextType::of(&term.data_type).ok_or_else(|| call.refused())?, as_text(term));
    match (of.labels(), of.name()) {
        (Some(labels), name) => {
            let labels = labels.collect_vec();
            let key = call.result(enum_key(name, &labels, &text)?);
            let own = term.column().and_then(|it| it.named_type.as_ref()?.labels.as_ref());
            let is_native =
                term.semantics == Semantics::Labelled && own.is_some_and(|it| *it == labels);
            Ok(if is_native { key.made_from(MadeFrom::SortKey(text)) } else { key })
        }
        (None, "citext") => {
            let small = format!("lower({})", text::in_our_locale(call, &text)?);
            Ok(call.result(format!("convert_to({small}, 'UTF8')")))
        }
        // The server sorts strings in JSON by its locale, so this key serves only for equality.
        (None, "jsonb") => {
            let native = json::native(json::document(term, "jsonb")?, "jsonb", call);
            let key = Term::stored(String::new(), call.returns, Semantics::Opaque);
            Ok(key.made_from(MadeFrom::SortKey(native)))
        }
        _ => Err(call.refused()),
    }
}

/// A label's rank, as four bytes. Like ours, it fails for a label that is newer than the list.
fn enum_key(name: &str, labels: &[&str], text: &Term) -> Exact {
    if labels.len() > MAX_LABELS || labels.is_empty() {
        return Err(Refusal::inexact("the order of this enum"));
    }
    let text = value(text)?;
    let branch = |(label, rank): (&&str, u32)| format!("WHEN {} THEN {rank}", quoted(label, '\''));
    let fault = format!(
        "the enum {name} has a label that it lacked when its source was last discovered; \
         try again after the next refresh"
    );
    Ok(format!(
        "int4send(CASE {text} {} ELSE (\"left\"({text}, 0) || {})::int4 END)",
        labels.iter().zip(1..).map(branch).join(" "),
        quoted(&fault, '\'')
    ))
}
