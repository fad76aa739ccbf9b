//! Compares values in their own types where that is exact. Unlike a comparison of their text, that
//! can use an index and the server's statistics.

use datafusion::arrow::datatypes::IntervalMonthDayNano;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_functions::json_of_key;
use tributary_ir::Exact;
use tributary_ir::sql::{MadeFrom, Term, equals_any, quoted};

use super::{comparable, literals, value};

pub(super) fn equals(left: &Term, right: &[Term]) -> Exact {
    let natives = right.iter().map(|it| native_equal(left, it)).collect::<Option<Vec<_>>>();
    if let Some(natives) = natives {
        return Ok(equals_any(&native(left).sql, &natives));
    }
    // Two columns of different collations cannot be compared until one is chosen.
    let side = if right.iter().all(|term| term.constant.is_some()) { value } else { comparable };
    let right: Vec<String> = right.iter().map(side).try_collect()?;
    Ok(equals_any(&side(left)?, &right))
}

/// Operands that sort in the server as these two do with us.
pub(super) fn native_operands(left: &Term, right: &Term) -> Option<[String; 2]> {
    let beside =
        |own: &Term, other: &Term| Some([native(own).sql.clone(), native_ordered(own, other)?]);
    beside(left, right).or_else(|| beside(right, left).map(|[a, b]| [b, a]))
}

/// The value that a key stands for, or else the term itself.
fn native(term: &Term) -> &Term {
    match term.made_from.as_deref() {
        Some(MadeFrom::SortKey(native)) => native,
        _ => term,
    }
}

/// `other` in the type of `own`, if the two are equal there exactly when they are with us.
fn native_equal(own: &Term, other: &Term) -> Option<String> {
    let is_jsonb_key = |it: &Term| it.semantics == Semantics::Opaque && is_key(it);
    match (own.semantics, &other.constant) {
        (Semantics::Padded, _) => {
            let text = other.as_text().filter(|it| !it.ends_with(' '))?;
            Some(format!("{}::bpchar", quoted(text, '\'')))
        }
        // The server fails on a label that the type lacks.
        (Semantics::Labelled, _) => {
            let text = other.as_text()?;
            labels(own)?.iter().any(|it| it == text).then(|| quoted(text, '\''))
        }
        (_, Some(ScalarValue::LargeBinary(Some(key)))) if is_jsonb_key(own) => {
            Some(format!("{}::jsonb", quoted(&json_of_key(key)?, '\'')))
        }
        _ if is_jsonb_key(own) => is_jsonb_key(other).then(|| native(other).sql.clone()),
        _ => native_ordered(own, other),
    }
}

/// `other` in the type of `own`, if the two sort there as they do with us.
fn native_ordered(own: &Term, other: &Term) -> Option<String> {
    match (native(own).semantics, &other.constant) {
        (Semantics::Uuid, None) => (other.semantics == Semantics::Uuid).then(|| other.sql.clone()),
        (Semantics::Uuid, _) => {
            other.as_text().filter(|it| is_printed_uuid(it)).map(|it| format!("'{it}'::uuid"))
        }
        _ if !is_key(own) => None,
        (Semantics::Labelled, Some(ScalarValue::LargeBinary(Some(key)))) => {
            let rank = u32::from_be_bytes(key.as_slice().try_into().ok()?) as usize;
            Some(quoted(labels(native(own))?.get(rank.checked_sub(1)?)?, '\''))
        }
        // The key is the length of an interval.
        (Semantics::Exact, Some(ScalarValue::Decimal128(Some(nanos), _, 0))) => {
            let span = IntervalMonthDayNano::new(0, 0, (*nanos).try_into().ok()?);
            Some(format!("'{}'::interval", literals::interval(span)?))
        }
        _ => None,
    }
}

fn is_key(term: &Term) -> bool {
    matches!(term.made_from.as_deref(), Some(MadeFrom::SortKey(_)))
}

fn labels(term: &Term) -> Option<&[String]> {
    term.column()?.named_type.as_ref()?.labels.as_deref()
}

/// Whether the text is a uuid as the server prints it.
pub(super) fn is_printed_uuid(text: &str) -> bool {
    let fits = |(at, byte): (usize, u8)| match at {
        8 | 13 | 18 | 23 => byte == b'-',
        _ => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
    };
    text.len() == 36 && text.bytes().enumerate().all(fits)
}
