//! Changed copies of `jsonb` values: `||`, `-`, `#-`, `jsonb_set` and `jsonb_insert`.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, exec_err};
use itertools::Itertools;

use super::canonical::{copy, members, write_array, write_object};
use super::extract::index;
use super::rows::{Documents, TextLists, flags, write_all, write_rows};
use super::value::{Json, Kind};
use super::{JSONB, JSONB_TYPE, TEXTS, TYPED_JSONB, deeper};
use crate::call::Call;
use crate::function::Function;
use crate::parameter::{BOOLEAN, INTEGER, Parameter, TEXT};

pub(super) fn functions() -> Vec<Function> {
    // Beside quoted text, `||` takes `json` as text.
    const ONLY_JSONB: Parameter = |it| JSONB_TYPE.is(it).then(|| it.clone());
    let jsonb = || JSONB_TYPE.data_type();
    vec![
        Function::new("jsonb_concat").overload(&[JSONB, JSONB], jsonb(), concat),
        Function::new("jsonb_concat_opr")
            .overload(&[TYPED_JSONB, TYPED_JSONB], jsonb(), concat)
            .overload(&[ONLY_JSONB, JSONB], jsonb(), concat)
            .overload(&[JSONB, ONLY_JSONB], jsonb(), concat),
        Function::new("jsonb_delete")
            .overload(&[TYPED_JSONB, TEXT], jsonb(), delete_key)
            .overload(&[TYPED_JSONB, INTEGER], jsonb(), delete_element)
            .overload(&[TYPED_JSONB, TEXTS], jsonb(), delete_keys),
        Function::new("jsonb_delete_path").overload(&[JSONB, TEXTS], jsonb(), delete_path),
        Function::new("jsonb_set").overloads(3, &[JSONB, TEXTS, JSONB, BOOLEAN], jsonb(), set),
        Function::new("jsonb_set_lax").overloads(
            3,
            &[JSONB, TEXTS, JSONB, BOOLEAN, TEXT],
            jsonb(),
            set_lax,
        ),
        Function::new("jsonb_insert").overloads(
            3,
            &[JSONB, TEXTS, JSONB, BOOLEAN],
            jsonb(),
            insert,
        ),
    ]
}

fn concat(call: &Call) -> Result<ArrayRef> {
    let (firsts, seconds) = (Documents::new(call, 0)?, Documents::new(call, 1)?);
    write_all(call, |row, out| {
        let (first, second) = (firsts.at(row)?, seconds.at(row)?);
        if first.kind() == Kind::Object && second.kind() == Kind::Object {
            return write_object([members(first)?, members(second)?].concat(), out, copy);
        }
        write_array(first.elements_or_self().chain(second.elements_or_self()), out, copy)
    })
}

fn delete_key(call: &Call) -> Result<ArrayRef> {
    let keys = call.texts(1)?;
    without(call, |key, row| key == keys.at(row))
}

fn delete_keys(call: &Call) -> Result<ArrayRef> {
    let keys = TextLists::new(call, 1)?;
    without(call, |key, row| keys.at(row).contains(&Some(key)))
}

/// Leaves out some members of an object, or some strings of an array.
fn without(call: &Call, is_deleted: impl Fn(&str, usize) -> bool) -> Result<ArrayRef> {
    let documents = Documents::new(call, 0)?;
    write_all(call, |row, out| {
        let document = container(documents.at(row)?)?;
        if document.kind() == Kind::Array {
            let is_kept = |it: &Json| {
                it.kind() != Kind::String || !it.string().is_ok_and(|it| is_deleted(&it, row))
            };
            return write_array(document.elements().filter(is_kept), out, copy);
        }
        let mut members = members(document)?;
        members.retain(|it| !is_deleted(&it.0, row));
        write_object(members, out, copy)
    })
}

fn delete_element(call: &Call) -> Result<ArrayRef> {
    let (documents, indexes) = (Documents::new(call, 0)?, call.integers(1)?);
    write_all(call, |row, out| {
        let array = documents.of_kind(row, Kind::Array, "delete by index from")?;
        let mut elements = array.elements().collect_vec();
        Change::Delete.apply_to_array(&mut elements, indexes.at(row));
        write_array(elements, out, copy)
    })
}

fn container(value: Json<'_>) -> Result<Json<'_>> {
    if value.is_scalar() {
        return exec_err!("cannot set or delete a part of a JSON {}", value.kind().name());
    }
    Ok(value)
}

/// What happens at the end of a path.
#[derive(Clone, Copy)]
enum Change<'a> {
    Delete,
    Set { new: Json<'a>, creates: bool },
    Insert { new: Json<'a>, is_after: bool },
}

impl<'a> Change<'a> {
    /// The value to add, if the path's last step finds nothing.
    fn created(self) -> Option<Json<'a>> {
        match self {
            Self::Set { new, creates: true } | Self::Insert { new, .. } => Some(new),
            _ => None,
        }
    }

    fn apply_to_array(self, elements: &mut Vec<Json<'a>>, index: i64) {
        match (position(index, elements.len()), self) {
            (Some(at), Self::Delete) => _ = elements.remove(at),
            (Some(at), Self::Set { new, .. }) => elements[at] = new,
            (Some(at), Self::Insert { new, is_after }) => {
                elements.insert(at + usize::from(is_after), new);
            }
            (None, _) if index < 0 => _ = elements.splice(..0, self.created()),
            (None, _) => elements.extend(self.created()),
        }
    }

    fn write(self, document: Json, paths: &TextLists, row: usize, out: &mut String) -> Result<()> {
        match container(document)?.text() {
            "[]" | "{}" if self.created().is_none() => copy(document, out),
            _ => self.write_from(document, &paths.at(row).collect_vec(), 0, out),
        }
    }

    /// `value` is what the first `depth` steps of the path lead to.
    fn write_from(
        self,
        value: Json,
        path: &[Option<&str>],
        depth: usize,
        out: &mut String,
    ) -> Result<()> {
        let Some(step) = path.get(depth) else { return copy(value, out) };
        let (next, mut changed) = (deeper(depth)?, String::new());
        let Some(step) = *step else { return exec_err!("step {next} of a JSON path is NULL") };
        match value.kind() {
            Kind::Array => {
                let Some(index) = index(step) else {
                    return exec_err!("step {next} of a JSON path is not an integer: {step:?}");
                };
                let mut elements = value.elements().collect_vec();
                if next == path.len() {
                    self.apply_to_array(&mut elements, index);
                } else if let Some(at) = position(index, elements.len()) {
                    self.write_from(elements[at], path, next, &mut changed)?;
                    elements[at] = Json::new(&changed);
                }
                write_array(elements, out, copy)
            }
            Kind::Object => {
                let mut members = members(value)?;
                match (members.iter().position(|it| it.0 == step), self) {
                    (None, _) if next < path.len() => {}
                    (None, _) => members.extend(self.created().map(|it| (step.into(), it))),
                    (Some(at), _) if next < path.len() => {
                        self.write_from(members[at].1, path, next, &mut changed)?;
                        members[at].1 = Json::new(&changed);
                    }
                    (Some(at), Self::Delete) => _ = members.remove(at),
                    (Some(at), Self::Set { new, .. }) => members[at].1 = new,
                    (Some(_), Self::Insert { .. }) => {
                        return exec_err!("jsonb_insert cannot replace a key; use jsonb_set");
                    }
                }
                write_object(members, out, copy)
            }
            _ => copy(value, out),
        }
    }
}

/// Where an index points in an array of this length. A negative one counts from the end.
fn position(index: i64, length: usize) -> Option<usize> {
    let at = if index < 0 { index + length as i64 } else { index };
    usize::try_from(at).ok().filter(|it| *it < length)
}

fn delete_path(call: &Call) -> Result<ArrayRef> {
    let (documents, paths) = (Documents::new(call, 0)?, TextLists::new(call, 1)?);
    write_all(call, |row, out| Change::Delete.write(documents.at(row)?, &paths, row, out))
}

fn set(call: &Call) -> Result<ArrayRef> {
    with_new_value(call, true, |new, creates| Change::Set { new, creates })
}

fn insert(call: &Call) -> Result<ArrayRef> {
    with_new_value(call, false, |new, is_after| Change::Insert { new, is_after })
}

fn with_new_value(
    call: &Call,
    default_flag: bool,
    change: fn(Json<'_>, bool) -> Change<'_>,
) -> Result<ArrayRef> {
    let (documents, paths) = (Documents::new(call, 0)?, TextLists::new(call, 1)?);
    let (values, flags) = (Documents::new(call, 2)?, flags(call, 3, default_flag)?);
    write_all(call, |row, out| {
        change(values.at(row)?, flags.value(row)).write(documents.at(row)?, &paths, row, out)
    })
}

/// Like `jsonb_set`, except that the last argument says how to treat a new value of NULL.
fn set_lax(call: &Call) -> Result<ArrayRef> {
    let (documents, paths) = (Documents::new(call, 0)?, TextLists::new(call, 1)?);
    let (values, flags) = (call.texts(2)?, flags(call, 3, true)?);
    let treatments = call.texts_or(4, "use_json_null")?;
    let rows = Call { arguments: &call.arguments[..2], ..*call }.complete_rows()?;
    write_rows(rows.map(|it| it.filter(|row| flags.is_valid(*row))), |row, out| {
        let (document, creates) = (documents.at(row)?, flags.value(row));
        let change = match (values.get(row), treatments.get(row)) {
            (Some(new), Some(_)) => Change::Set { new: Json::new(new), creates },
            (None, Some("use_json_null")) => Change::Set { new: Json::NULL, creates },
            (None, Some("delete_key")) => Change::Delete,
            (None, Some("return_target")) => return copy(document, out).map(|()| true),
            (None, Some("raise_exception")) => return exec_err!("the new JSON value is NULL"),
            _ => {
                return exec_err!(
                    "null_value_treatment must be use_json_null, delete_key, return_target \
                     or raise_exception"
                );
            }
        };
        change.write(document, &paths, row, out).map(|()| true)
    })
}
