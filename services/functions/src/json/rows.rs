//! Reading JSON from a call's arguments, and collecting its results.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayBuilder, ArrayRef, AsArray, BooleanArray, ListArray, StringArray, StringBuilder,
};
use datafusion::common::{Result, exec_err};

use super::check::{checked, checked_field};
use super::value::{Json, Kind};
use super::{JSON_TYPE, JSONB_TYPE, canonical};
use crate::array::{lists, positions};
use crate::call::Call;
use crate::limits::count_steps;
use crate::rows::{Argument, Budget, STEPS_PER_ROW};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Json,
    Jsonb,
    /// Plain text, which stands for `jsonb`. Only the parts that are taken are made canonical.
    Text,
}

/// An argument that is JSON.
pub(super) struct Documents {
    texts: Argument<StringArray>,
    pub(super) form: Form,
}

impl Documents {
    pub(super) fn new(call: &Call, position: usize) -> Result<Self> {
        let form = match call.arguments.get(position).map(|it| it.data_type()) {
            Some(of) if JSON_TYPE.is(&of) => Form::Json,
            Some(of) if JSONB_TYPE.is(&of) => Form::Jsonb,
            _ => Form::Text,
        };
        Ok(Self { texts: call.texts(position)?, form })
    }

    /// Not every source checks what is put into a `json` column.
    pub(super) fn at(&self, row: usize) -> Result<Json<'_>> {
        let text = self.texts.at(row);
        if self.form == Form::Jsonb { Ok(Json::new(text)) } else { checked(text) }
    }

    pub(super) fn field(&self, row: usize, key: &str) -> Result<Option<Json<'_>>> {
        match self.form {
            Form::Jsonb => Ok(self.at(row)?.fields(key).next()),
            Form::Json | Form::Text => checked_field(self.texts.at(row), key),
        }
    }

    /// The value, which `function` needs to be of one kind.
    pub(super) fn of_kind(&self, row: usize, wanted: Kind, function: &str) -> Result<Json<'_>> {
        of_kind(self.at(row)?, wanted, function)
    }

    /// Writes a part of a document. As text, a string loses its quotes and `null` is NULL.
    pub(super) fn write(&self, part: Json, as_text: bool, out: &mut String) -> Result<bool> {
        match part.kind() {
            Kind::Null if as_text => return Ok(false),
            Kind::String if as_text => out.push_str(&part.string()?),
            _ if self.form == Form::Text => canonical::write(part, out)?,
            _ => out.push_str(part.text()),
        }
        Ok(true)
    }
}

pub(super) fn of_kind<'a>(value: Json<'a>, wanted: Kind, function: &str) -> Result<Json<'a>> {
    if value.kind() != wanted {
        let (wanted, found) = (wanted.name(), value.kind().name());
        return exec_err!("cannot {function} a JSON {found}; it must be an {wanted}");
    }
    Ok(value)
}

/// An argument that is an array of text.
pub(super) struct TextLists {
    lists: ListArray,
    texts: StringArray,
}

impl TextLists {
    pub(super) fn new(call: &Call, position: usize) -> Result<Self> {
        let lists = lists(&call.unexpanded(position)?)?;
        Ok(Self { texts: lists.values().as_string().clone(), lists })
    }

    pub(super) fn at(&self, row: usize) -> impl ExactSizeIterator<Item = Option<&str>> + Clone {
        let row = if self.lists.len() == 1 { 0 } else { row };
        positions(&self.lists, row).map(|at| self.texts.is_valid(at).then(|| self.texts.value(at)))
    }
}

/// A boolean argument, or `default` if the call leaves it out.
pub(super) fn flags(call: &Call, position: usize, default: bool) -> Result<BooleanArray> {
    Ok(match position < call.arguments.len() {
        true => call.array(position)?.as_boolean().clone(),
        false => vec![default; call.rows].into(),
    })
}

/// A column of text that is being built.
#[derive(Default)]
pub(super) struct Texts {
    all: StringBuilder,
    latest: String,
    budget: Budget,
}

impl Texts {
    /// Adds what `write` writes, or NULL if it says that there is no value.
    pub(super) fn push(&mut self, write: impl FnOnce(&mut String) -> Result<bool>) -> Result<()> {
        self.latest.clear();
        let has_value = write(&mut self.latest)?;
        self.budget.spend(size_of::<i32>() + self.latest.len())?;
        count_steps(STEPS_PER_ROW)?;
        self.all.append_option(has_value.then_some(&self.latest));
        Ok(())
    }

    pub(super) fn count(&self) -> usize {
        self.all.len()
    }

    pub(super) fn finish(mut self) -> ArrayRef {
        Arc::new(self.all.finish())
    }
}

/// Writes a text for each of `rows`. It is NULL for a `None`, and where `write` gives `false`.
pub(super) fn write_rows(
    rows: impl Iterator<Item = Option<usize>>,
    mut write: impl FnMut(usize, &mut String) -> Result<bool>,
) -> Result<ArrayRef> {
    let mut texts = Texts::default();
    for row in rows {
        texts.push(|out| row.map_or(Ok(false), |row| write(row, out)))?;
    }
    Ok(texts.finish())
}

/// Writes a text for each row in which no argument is NULL.
pub(super) fn write_all(
    call: &Call,
    mut write: impl FnMut(usize, &mut String) -> Result<()>,
) -> Result<ArrayRef> {
    write_rows(call.complete_rows()?, |row, out| write(row, out).map(|()| true))
}

/// Calls `add` to push any number of texts for each row in which no argument is NULL. Returns the
/// texts, and each row's count.
pub(super) fn write_lists(
    call: &Call,
    mut add: impl FnMut(usize, &mut Texts) -> Result<()>,
) -> Result<(ArrayRef, Vec<Option<usize>>)> {
    let (mut texts, mut lengths) = (Texts::default(), Vec::new());
    for row in call.complete_rows()? {
        count_steps(STEPS_PER_ROW)?;
        let before = texts.count();
        let added = row.map(|row| add(row, &mut texts)).transpose()?;
        lengths.push(added.map(|()| texts.count() - before));
    }
    Ok((texts.finish(), lengths))
}
