//! Extracts one part of a value: `->`, `#>`, subscripts and related operators.

use datafusion::arrow::array::{ArrayRef, Int32Array, StringArray};
use datafusion::arrow::datatypes::DataType::{Int32, Utf8};
use datafusion::common::Result;
use itertools::Itertools;

use super::rows::{Documents, Form, TextLists, write_rows};
use super::value::{Json, Kind};
use super::{FORMS, JSON_TYPE, JSONB_TYPE, TEXTS, TYPED, TYPED_JSONB};
use crate::call::Call;
use crate::function::{Function, Returns};
use crate::parameter::{INTEGER, Parameter, TEXT};

/// `json`, `jsonb` or plain text, as it is.
const DOCUMENT: Parameter = |it| TYPED(it).or_else(|| TEXT(it));
const PART: Returns =
    Returns::Of(|it| if JSON_TYPE.is(&it[0]) { it[0].clone() } else { JSONB_TYPE.data_type() });

pub(super) fn functions() -> Vec<Function> {
    let mut functions = vec![
        Function::new("json_get").overload(&[DOCUMENT, TEXT], PART, field).overload(
            &[DOCUMENT, INTEGER],
            PART,
            element,
        ),
        Function::new("json_get_text").overload(&[DOCUMENT, TEXT], Utf8, field).overload(
            &[DOCUMENT, INTEGER],
            Utf8,
            element,
        ),
        Function::new("json_get_path").overload(&[DOCUMENT, TEXTS], PART, by_array),
        Function::new("json_get_path_text").overload(&[DOCUMENT, TEXTS], Utf8, by_array),
        Function::new("json_subscript")
            .overload(&[TYPED_JSONB, TEXT], PART, by_arguments)
            .overload(&[TYPED_JSONB, INTEGER], PART, by_arguments),
    ];
    for (of, document) in FORMS {
        let named = |suffix| Function::new(&format!("{}_{suffix}", of.name));
        functions.extend([
            named("extract_path").overload(&[document, TEXT], PART, by_arguments).variadic(TEXT),
            named("extract_path_text")
                .overload(&[document, TEXT], Utf8, by_arguments)
                .variadic(TEXT),
            named("typeof").overload(&[document], Utf8, kind),
            named("array_length").overload(&[document], Int32, length),
        ]);
    }
    functions
}

/// Gives the part that `find` finds in each row's document, as JSON or as text.
fn parts(
    call: &Call,
    find: impl for<'a> Fn(Json<'a>, Form, usize) -> Option<Json<'a>>,
) -> Result<ArrayRef> {
    let (documents, as_text) = (Documents::new(call, 0)?, call.return_type.is_string());
    write_rows(call.complete_rows()?, |row, out| {
        let found = find(documents.at(row)?, documents.form, row);
        found.map_or(Ok(false), |it| documents.write(it, as_text, out))
    })
}

fn field(call: &Call) -> Result<ArrayRef> {
    let (documents, keys) = (Documents::new(call, 0)?, call.texts(1)?);
    let as_text = call.return_type.is_string();
    write_rows(call.complete_rows()?, |row, out| {
        let found = documents.field(row, keys.at(row))?;
        found.map_or(Ok(false), |it| documents.write(it, as_text, out))
    })
}

fn last_field<'a>(object: Json<'a>, form: Form, key: &str) -> Option<Json<'a>> {
    if form == Form::Jsonb { object.fields(key).next() } else { object.fields(key).last() }
}

fn element(call: &Call) -> Result<ArrayRef> {
    let indexes = call.integers(1)?;
    parts(call, |document, form, row| match indexes.at(row) {
        // This operator treats a `jsonb` scalar as an array of one element.
        0 | -1 if document.is_scalar() && form != Form::Json => Some(document),
        index => document.element(index),
    })
}

fn by_array(call: &Call) -> Result<ArrayRef> {
    let paths = TextLists::new(call, 1)?;
    parts(call, |document, form, row| follow(document, form, paths.at(row)))
}

fn by_arguments(call: &Call) -> Result<ArrayRef> {
    let steps: Vec<_> = (1..call.arguments.len()).map(|it| call.texts(it)).try_collect()?;
    parts(call, |document, form, row| follow(document, form, steps.iter().map(|it| it.get(row))))
}

fn follow<'a, 's>(
    mut value: Json<'a>,
    form: Form,
    mut steps: impl Iterator<Item = Option<&'s str>> + Clone,
) -> Option<Json<'a>> {
    while let Some(step) = steps.next() {
        value = match value.kind() {
            Kind::Array => value.element(index(step?)?)?,
            // The path may go on in any value of a repeated key.
            _ if form == Form::Json => {
                return value.fields(step?).filter_map(|it| follow(it, form, steps.clone())).last();
            }
            _ => last_field(value, form, step?)?,
        };
    }
    Some(value)
}

/// A step of a path, as an index into an array.
pub(super) fn index(step: &str) -> Option<i64> {
    step.trim_ascii_start().parse::<i32>().ok().map(i64::from)
}

fn kind(call: &Call) -> Result<ArrayRef> {
    let documents = Documents::new(call, 0)?;
    call.map_rows::<StringArray, _>(|row| Ok(Some(documents.at(row)?.kind().name())))
}

fn length(call: &Call) -> Result<ArrayRef> {
    let documents = Documents::new(call, 0)?;
    call.map_rows::<Int32Array, _>(|row| {
        let array = documents.of_kind(row, Kind::Array, "get the array length of")?;
        Ok(Some(array.elements().count() as i32))
    })
}
