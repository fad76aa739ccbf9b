//! `json`, `jsonb` and `jsonpath`.
//!
//! A value is only ever text: `json` as it was written, and `jsonb` as PostgreSQL prints it. No
//! function builds a tree. Each scans the text, and gives parts of it or writes new text.

mod canonical;
mod cast;
mod check;
mod construct;
mod contain;
mod encode;
mod expand;
mod extract;
mod modify;
mod number;
mod order;
mod path;
mod reformat;
mod rows;
mod string;
#[cfg(test)]
mod tests;
mod value;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

pub use self::order::json_of_key;
use crate::array::element_type;
use crate::function::Function;
use crate::parameter::Parameter;
use crate::text_type::{Definition, Family, Order};

/// How deeply arrays and objects may nest, where a function has to descend into them.
const MAX_DEPTH: usize = 500;

pub(crate) const FAMILY: Family = Family {
    types: &[&JSON_TYPE, &JSONB_TYPE, &path::JSONPATH_TYPE],
    functions,
    overloads: &[
        ("->", "json_get"),
        ("->>", "json_get_text"),
        ("#>", "json_get_path"),
        ("#>>", "json_get_path_text"),
        ("[]", "json_subscript"),
        ("@>", "jsonb_contains"),
        ("<@", "jsonb_contained"),
        ("?", "jsonb_exists"),
        ("?|", "jsonb_exists_any"),
        ("?&", "jsonb_exists_all"),
        ("||", "jsonb_concat_opr"),
        ("-", "jsonb_delete"),
        ("#-", "jsonb_delete_path"),
        ("@?", "jsonb_path_exists_opr"),
        ("@@", "jsonb_path_match_opr"),
        ("::", "json_cast"),
    ],
};

const JSON_TYPE: Definition = Definition {
    name: "json",
    parse: |text, value| check::checked(text).map(|_| value.push_str(text)),
    order: Order::AsText,
};

const JSONB_TYPE: Definition = Definition {
    name: "jsonb",
    parse: |text, value| canonical::write(check::checked(text)?, value),
    order: Order::ComparedBy(order::write_key),
};

const JSON: Parameter = |it| JSON_TYPE.or_text(it);
const JSONB: Parameter = |it| JSONB_TYPE.or_text(it).or_else(|| TYPED_JSONB(it));
/// For an operator that has another meaning on plain text.
const TYPED_JSONB: Parameter = |it| TYPED(it).map(|_| JSONB_TYPE.data_type());
/// `json` or `jsonb`, as it is.
const TYPED: Parameter = |it| (JSON_TYPE.is(it) || JSONB_TYPE.is(it)).then(|| it.clone());
/// An array of text, or its literal.
const TEXTS: Parameter = |it| {
    let element = element_type(it).unwrap_or(it);
    (element.is_string() || element.is_null()).then(|| DataType::new_list(DataType::Utf8, true))
};

/// The two types that most functions have a variant for. A variant's name starts with its type's.
const FORMS: [(&Definition, Parameter); 2] = [(&JSON_TYPE, JSON), (&JSONB_TYPE, JSONB)];

fn functions() -> Vec<Function> {
    let families = [
        cast::functions(),
        construct::functions(),
        contain::functions(),
        expand::functions(),
        extract::functions(),
        modify::functions(),
        path::functions(),
        reformat::functions(),
    ];
    families.into_iter().flatten().collect()
}

/// The depth of the parts of a value at `depth`.
fn deeper(depth: usize) -> Result<usize> {
    if depth >= MAX_DEPTH {
        return exec_err!("JSON may be nested at most {MAX_DEPTH} levels deep");
    }
    Ok(depth + 1)
}
