//! Writes values as PostgreSQL prints `jsonb`.

use std::borrow::Cow;

use datafusion::common::Result;
use itertools::Itertools;

use super::string::quote;
use super::value::{Json, Kind};
use super::{deeper, number};
use crate::limits::expect;

/// A key, without its escapes, and its value.
pub(super) type Member<'a> = (Cow<'a, str>, Json<'a>);

pub(super) fn write(value: Json, out: &mut String) -> Result<()> {
    write_at(value, 0, out)
}

fn write_at(value: Json, depth: usize, out: &mut String) -> Result<()> {
    let part = |it, out: &mut String| write_at(it, deeper(depth)?, out);
    match value.kind() {
        Kind::Array => write_array(value.elements(), out, part)?,
        Kind::Object => write_object(members(value)?, out, part)?,
        Kind::String if value.text().contains('\\') => quote(&value.string()?, out),
        Kind::Number => number::write(value.text(), out)?,
        _ => out.push_str(value.text()),
    }
    expect(out.len())
}

pub(super) fn members(object: Json<'_>) -> Result<Vec<Member<'_>>> {
    object.members().map(|(key, value)| Ok((key.string()?, value))).try_collect()
}

/// Writes a part that is canonical already.
pub(super) fn copy(value: Json, out: &mut String) -> Result<()> {
    out.push_str(value.text());
    Ok(())
}

pub(super) fn write_array<T>(
    elements: impl IntoIterator<Item = T>,
    out: &mut String,
    write: impl FnMut(T, &mut String) -> Result<()>,
) -> Result<()> {
    join(["[", ", ", "]"], elements, out, write)
}

/// Puts shorter keys first, and keeps only the last value of a repeated key.
pub(super) fn write_object<'a>(
    mut members: Vec<Member<'a>>,
    out: &mut String,
    mut write: impl FnMut(Json<'a>, &mut String) -> Result<()>,
) -> Result<()> {
    members.reverse();
    members.sort_by(|a, b| (a.0.len(), &a.0).cmp(&(b.0.len(), &b.0)));
    members.dedup_by(|a, b| a.0 == b.0);
    join(["{", ", ", "}"], members, out, |(key, value), out| {
        quote(&key, out);
        out.push_str(": ");
        write(value, out)
    })
}

/// Writes parts between brackets.
pub(super) fn join<T>(
    [open, separator, close]: [&str; 3],
    parts: impl IntoIterator<Item = T>,
    out: &mut String,
    mut write: impl FnMut(T, &mut String) -> Result<()>,
) -> Result<()> {
    out.push_str(open);
    for (position, part) in parts.into_iter().enumerate() {
        if position > 0 {
            out.push_str(separator);
        }
        write(part, out)?;
    }
    out.push_str(close);
    expect(out.len())
}
