//! Functions of arrays. Ours all start at 1, whatever bounds they have in the server.

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use tributary_catalog::Semantics;
use tributary_functions::element_type;
use tributary_ir::sql::{MadeFrom, ScalarCall, Term, is_lossless};
use tributary_ir::{Exact, Refusal};

use super::comparisons::is_printed_uuid;
use super::{comparable, literals, type_name, value};

/// The array, with elements that are equal exactly when ours are.
pub(super) fn array(list: &Term) -> Exact {
    let element = element_type(&list.data_type).filter(|it| type_name(it).is_ok());
    match element {
        _ if list.sql.is_empty() || list.semantics == Semantics::Transcoded => None,
        Some(text) if text.is_string() && list.constant.is_none() => {
            Some(format!("({}::text[] COLLATE \"default\")", list.sql))
        }
        other => other.map(|_| list.sql.clone()),
    }
    .ok_or_else(|| Refusal::inexact("this array"))
}

pub(super) fn cast(list: &Term, to: &DataType) -> Exact {
    let from = element_type(&list.data_type).unwrap_or(&DataType::Null);
    // With more digits, Arrow rounds a decimal twice on its way to a double.
    let is_short = from.is_signed_integer() || matches!(from, DataType::Decimal128(..=15, 0..));
    match from == to || is_lossless(from, to) || (is_short && *to == DataType::Float64) {
        true => Ok(format!("{}::{}[]", array(list)?, type_name(to)?)),
        false => Err(Refusal::inexact(format_args!("a cast of an array of {from} to {to}"))),
    }
}

/// `None` if the call is not to one of these functions.
pub(super) fn call(call: &ScalarCall<'_>) -> Option<Exact<Term>> {
    let of = element_type(&call.arguments.iter().find(|it| it.data_type.is_list())?.data_type)?;
    let is_plain = of.is_string() || of.is_signed_integer();
    let write = || match (call.name, call.arguments) {
        ("array_remove", [list, sought]) if is_plain => {
            let rest =
                call.result(format!("array_remove({}, {})", array(list)?, comparable(sought)?));
            Ok(match sought.constant.as_ref().is_some_and(ScalarValue::is_null) {
                true => rest.made_from(MadeFrom::WithoutNulls(list.clone())),
                false => rest,
            })
        }
        ("array_has_all", [whole, part]) if is_plain => containment(call, whole, "@>", part),
        ("array_has_any", [whole, part]) if is_plain => containment(call, whole, "&&", part),
        ("any_element" | "all_elements", [sought, list, sign]) if is_plain => {
            let word = if call.name == "any_element" { "ANY" } else { "ALL" };
            let sign = sign.as_text().filter(|it| matches!(*it, "=" | "<>" | "!="));
            let (sign, sought) = (sign.ok_or_else(|| call.refused())?, comparable(sought)?);
            Ok(call.result(format!("({sought} {sign} {word} ({}))", array(list)?)))
        }
        ("array_element", [list, index]) => {
            let index = index.as_integer().filter(|it| (1..1 << 20).contains(it));
            let (index, array) = (index.ok_or_else(|| call.refused())?, array(list)?);
            // A stored array may start anywhere, and so may what is computed from it.
            Ok(call.result(match starts_at_one(list) {
                true => format!("({array})[{index}]"),
                false => format!("(({array})[:])[{index}]"),
            }))
        }
        ("array_position", [list, sought]) if is_plain && list.constant.is_some() => {
            let (list, sought) = (array(list)?, comparable(sought)?);
            Ok(call.result(format!("array_position({list}, {sought})")))
        }
        ("cardinality", [list]) => Ok(call.result(format!("cardinality({})", array(list)?))),
        ("array_length", [list, first]) if first.as_integer() == Some(1) => {
            Ok(call.result(format!("array_length({}, 1)", array(list)?)))
        }
        ("array_to_string", [list, delimiter]) if is_plain => Ok(call.result(format!(
            "array_to_string({}, {})",
            array(list)?,
            comparable(delimiter)?
        ))),
        ("pg_cast", [list, _])
            if of.is_decimal() && element_type(call.returns) == Some(&DataType::Float64) =>
        {
            let doubles = call.result(format!("{}::float8[]", array(list)?));
            let is_group = matches!(list.made_from.as_deref(), Some(MadeFrom::Group { .. }));
            Ok(Term { made_from: list.made_from.clone().filter(|_| is_group), ..doubles })
        }
        _ => Err(call.refused()),
    };
    let is_ours = call.name.starts_with("array_") && !call.name.starts_with("array_percentile")
        || matches!(call.name, "any_element" | "all_elements" | "cardinality" | "pg_cast");
    (is_ours && call.name != "array_mode").then(write)
}

fn starts_at_one(list: &Term) -> bool {
    ["regexp_match(", "regexp_split_to_array(", "string_to_array("]
        .iter()
        .any(|it| list.sql.starts_with(it))
}

/// Our functions match a NULL with a NULL, and the operators do not. So one side must have none.
fn containment(call: &ScalarCall<'_>, whole: &Term, sign: &str, part: &Term) -> Exact<Term> {
    let [(whole, whole_lacks_nulls), (stripped, part_lacks_nulls)] = [whole, part].map(bare);
    // No array contains one that has a NULL, so there the NULLs must really be removed.
    let part = if sign == "@>" { part.narrowest() } else { stripped };
    if !whole_lacks_nulls && !part_lacks_nulls {
        return Err(call.refused());
    }
    let [left, right] = match (in_type_of(whole, part), in_type_of(part, whole)) {
        (Some(constant), _) => [whole.sql.clone(), constant],
        (_, Some(constant)) => [constant, part.sql.clone()],
        _ => {
            let of = call.arguments.first().and_then(|it| element_type(&it.data_type));
            let of = of.ok_or_else(|| call.refused())?;
            let side = |it: &Term| if of.is_string() { array(it) } else { cast(it, of) };
            [side(whole)?, side(part)?]
        }
    };
    Ok(call.result(format!("({left} {sign} {right})")))
}

/// The array before it was widened or lost its NULLs, and whether the term has no NULLs.
fn bare(list: &Term) -> (&Term, bool) {
    let list = list.narrowest();
    match (list.made_from.as_deref(), list.constant.as_ref()) {
        (Some(MadeFrom::WithoutNulls(whole)), _) => (bare(whole).0, true),
        (_, Some(constant)) => {
            (list, literals::elements(constant).is_none_or(|it| it.null_count() == 0))
        }
        _ => (list, false),
    }
}

/// A constant as a value of the stored array's own type, so that its index serves.
fn in_type_of(stored: &Term, constant: &Term) -> Option<String> {
    array(stored).ok()?;
    let list = constant.constant.as_ref()?;
    let texts = literals::texts(&literals::elements(list)?).ok()?;
    let all = |test: fn(&str) -> bool| texts.iter().flatten().all(|it| test(it));
    let name = stored.column()?.native_type.strip_prefix('_')?;
    let fits = match name {
        "int2" => all(|it| it.parse::<i16>().is_ok()),
        "int4" => all(|it| it.parse::<i32>().is_ok()),
        "uuid" => all(is_printed_uuid),
        "varchar" => true,
        _ => false,
    };
    let literal = literals::array(list, name).ok().filter(|_| fits)?;
    Some(if name == "varchar" { format!("({literal} COLLATE \"default\")") } else { literal })
}

/// `None` for an empty delimiter, and for one that a row gives.
pub(super) fn split(text: &Term, delimiter: &Term) -> Option<String> {
    delimiter.as_text().filter(|it| !it.is_empty())?;
    Some(format!("string_to_array({}, {})", comparable(text).ok()?, value(delimiter).ok()?))
}
