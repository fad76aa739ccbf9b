//! Writing a whole value anew: indented, or without its null fields.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType::Utf8;
use datafusion::common::Result;

use super::canonical::{copy, join};
use super::rows::{Documents, Form, write_all};
use super::string::quote;
use super::value::{Json, Kind};
use super::{FORMS, JSONB, deeper};
use crate::call::Call;
use crate::function::Function;
use crate::limits::expect;

pub(super) fn functions() -> Vec<Function> {
    let stripping = FORMS.map(|(of, document)| {
        let name = format!("{}_strip_nulls", of.name);
        Function::new(&name).overload(&[document], of.data_type(), strip_nulls)
    });
    let pretty = Function::new("jsonb_pretty").overload(&[JSONB], Utf8, |call| {
        let documents = Documents::new(call, 0)?;
        write_all(call, |row, out| indent(documents.at(row)?, 0, out))
    });
    stripping.into_iter().chain([pretty]).collect()
}

fn strip_nulls(call: &Call) -> Result<ArrayRef> {
    let documents = Documents::new(call, 0)?;
    let separators = if documents.form == Form::Json { [",", ":"] } else { [", ", ": "] };
    write_all(call, |row, out| strip(documents.at(row)?, separators, 0, out))
}

fn strip(value: Json, separators: [&str; 2], depth: usize, out: &mut String) -> Result<()> {
    let [comma, colon] = separators;
    let part = |it, out: &mut String| strip(it, separators, deeper(depth)?, out);
    match value.kind() {
        Kind::Array => join(["[", comma, "]"], value.elements(), out, part),
        Kind::Object => {
            let kept = value.members().filter(|it| it.1.kind() != Kind::Null);
            join(["{", comma, "}"], kept, out, |(key, value), out| {
                part(key, out)?;
                out.push_str(colon);
                part(value, out)
            })
        }
        Kind::String => value.string().map(|it| quote(&it, out)),
        _ => copy(value, out),
    }
}

fn indent(value: Json, depth: usize, out: &mut String) -> Result<()> {
    let [open, close] = match value.kind() {
        Kind::Array => ["[", "]"],
        Kind::Object => ["{", "}"],
        _ => return copy(value, out),
    };
    let new_line = |depth: usize, out: &mut String| {
        out.push('\n');
        out.extend(std::iter::repeat_n("    ", depth));
        expect(out.len())
    };
    let members = value.members().map(|(key, value)| (Some(key), value));
    let parts = value.elements().map(|it| (None, it)).chain(members);
    join([open, ",", ""], parts, out, |(key, value), out| {
        new_line(depth + 1, out)?;
        out.extend(key.into_iter().flat_map(|it| [it.text(), ": "]));
        indent(value, deeper(depth)?, out)
    })?;
    new_line(depth, out)?;
    out.push_str(close);
    Ok(())
}
