//! The operators and functions of `json` and `jsonb`, written as people index them.

use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_functions::decimal::{is_unscaled, size};
use tributary_functions::text_type::{TextType, erased_value};
use tributary_ir::sql::{MadeFrom, ScalarCall, Term, quoted};
use tributary_ir::{Exact, Refusal};

use super::casts::as_text;
use super::{arrays, comparable, type_name, value};

/// `None` if the call is not to one of these functions.
pub(super) fn call(call: &ScalarCall<'_>) -> Option<Exact<Term>> {
    let (prefix, rest) = call.name.split_once('_')?;
    matches!(prefix, "json" | "jsonb").then(|| write(call, prefix, rest))
}

fn write(call: &ScalarCall<'_>, prefix: &str, rest: &str) -> Exact<Term> {
    let [first, others @ ..] = call.arguments else { return Err(call.refused()) };
    // The operators read plain text as `jsonb`.
    let is_json = TextType::of(&first.data_type).is_some_and(|it| it.name() == "json");
    let of = if is_json && rest != "cast" { "json" } else { "jsonb" };
    let whole = document(first, of)?;
    let infix =
        |sign: &str, operand: Exact| Ok::<_, Refusal>(format!("({whole} {sign} {})", operand?));
    let sql = match (rest, others) {
        ("get", [step]) => infix("->", key_or_index(step))?,
        ("get_text", [step]) => infix("->>", key_or_index(step))?,
        ("get_path", [path]) => infix("#>", arrays::array(path))?,
        ("get_path_text", [path]) => infix("#>>", arrays::array(path))?,
        ("subscript", [step]) => infix("#>", Ok(format!("ARRAY[{}::text]", value(step)?)))?,
        ("contains", [part]) => infix("@>", document(part, "jsonb"))?,
        ("contained", [larger]) => infix("<@", document(larger, "jsonb"))?,
        ("exists", [key]) => infix("?", comparable(key))?,
        ("exists_any", [keys]) => infix("?|", arrays::array(keys))?,
        ("exists_all", [keys]) => infix("?&", arrays::array(keys))?,
        ("path_exists_opr", [path]) => infix("@?", json_path(path))?,
        ("path_match_opr", [path]) => infix("@@", json_path(path))?,
        ("path_exists" | "path_match" | "path_query_first", [path]) => {
            format!("{}({whole}, {})", call.name, json_path(path)?)
        }
        ("extract_path" | "extract_path_text" | "typeof" | "array_length", steps)
            if prefix == of =>
        {
            let steps: Vec<String> = steps.iter().map(comparable).try_collect()?;
            format!("{}({})", call.name, std::iter::once(whole).chain(steps).join(", "))
        }
        ("cast", [_]) => match size(call.returns).filter(|_| !is_unscaled(call.returns)) {
            Some((precision, scale)) => format!("{whole}::numeric({precision},{scale})"),
            None => format!("{whole}::{}", type_name(call.returns)?),
        },
        ("array_elements" | "array_elements_text" | "object_keys", []) if prefix == of => {
            let native_type = (rest == "array_elements").then(|| of.to_owned());
            let rows = MadeFrom::Rows { call: format!("{}({whole})", call.name), native_type };
            return Ok(Term::stored(String::new(), call.returns, Semantics::Opaque).made_from(rows));
        }
        _ => return Err(call.refused()),
    };
    Ok(match call.returns {
        text if text.is_string() => Term::stored(sql, text, Semantics::LocaleOrdered),
        DataType::Struct(_) => native(sql, of, call),
        _ => call.result(sql),
    })
}

/// A result that has the type `name` in the server.
pub(super) fn native(sql: String, name: &str, call: &ScalarCall<'_>) -> Term {
    Term {
        native_type: Some(name.to_owned()),
        ..Term::stored(sql, call.returns, Semantics::AsText)
    }
}

/// The term as a value of the type `name`, which is `json` or `jsonb`.
pub(super) fn document(term: &Term, name: &str) -> Exact {
    let text = value(&as_text(term))?;
    Ok(match constant_text(term) {
        Some(text) => format!("{}::{name}", quoted(&text, '\'')),
        None if term.semantics == Semantics::AsText
            && term.native_type.as_deref() == Some(name) =>
        {
            term.sql.clone()
        }
        None => format!("{text}::{name}"),
    })
}

fn constant_text(term: &Term) -> Option<String> {
    Some(erased_value(term.constant.as_ref()?).ok()?.try_as_str()??.to_owned())
}

fn key_or_index(step: &Term) -> Exact {
    match step.as_integer().map(i32::try_from) {
        Some(Ok(index)) => Ok(format!("({index})")),
        _ if step.data_type.is_string() => comparable(step),
        _ => Err(Refusal::inexact("this index into JSON")),
    }
}

/// Patterns in a path follow the server's locale, and times its zone.
fn json_path(path: &Term) -> Exact {
    let text =
        constant_text(path).filter(|it| !it.contains("like_regex") && !it.contains("datetime"));
    let text = text.filter(|it| !it.contains("keyvalue"));
    Ok(format!("{}::jsonpath", quoted(&text.ok_or_else(|| Refusal::inexact("this path"))?, '\'')))
}
