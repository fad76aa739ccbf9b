//! The functions that return rows. Each gives them as a list, which the binder unnests.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StructArray};
use datafusion::arrow::datatypes::DataType::{self, Utf8};
use datafusion::arrow::datatypes::{Field, Fields};
use datafusion::common::Result;

use super::FORMS;
use super::rows::{Documents, Texts, write_lists};
use super::value::Kind;
use crate::array::from_lengths;
use crate::call::Call;
use crate::function::{Function, Kernel};

pub(super) fn functions() -> Vec<Function> {
    let of_form = FORMS.map(|(of, document)| {
        let function = |suffix, row, kernel: Kernel| {
            let name = format!("{}_{suffix}", of.name);
            Function::new(&name).overload(&[document], DataType::new_list(row, true), kernel)
        };
        [
            function("array_elements", of.data_type(), |it| elements(it, false)),
            function("array_elements_text", Utf8, |it| elements(it, true)),
            function("each", DataType::Struct(pair(of.data_type())), |it| members(it, false)),
            function("each_text", DataType::Struct(pair(Utf8)), |it| members(it, true)),
            function("object_keys", Utf8, keys),
        ]
    });
    of_form.into_iter().flatten().collect()
}

fn pair(value: DataType) -> Fields {
    vec![Field::new("key", Utf8, true), Field::new("value", value, true)].into()
}

fn elements(call: &Call, as_text: bool) -> Result<ArrayRef> {
    let documents = Documents::new(call, 0)?;
    let (elements, lengths) = write_lists(call, |row, texts| {
        let array = documents.of_kind(row, Kind::Array, "take the elements of")?;
        array.elements().try_for_each(|it| texts.push(|out| documents.write(it, as_text, out)))
    })?;
    Ok(Arc::new(from_lengths(elements, &lengths)?))
}

fn keys(call: &Call) -> Result<ArrayRef> {
    let documents = Documents::new(call, 0)?;
    let (keys, lengths) = write_lists(call, |row, texts| {
        let object = documents.of_kind(row, Kind::Object, "take the keys of")?;
        object.members().try_for_each(|it| texts.push(|out| documents.write(it.0, true, out)))
    })?;
    Ok(Arc::new(from_lengths(keys, &lengths)?))
}

fn members(call: &Call, as_text: bool) -> Result<ArrayRef> {
    let (documents, mut values) = (Documents::new(call, 0)?, Texts::default());
    let (keys, lengths) = write_lists(call, |row, keys| {
        let object = documents.of_kind(row, Kind::Object, "take the members of")?;
        object.members().try_for_each(|(key, value)| {
            keys.push(|out| documents.write(key, true, out))?;
            values.push(|out| documents.write(value, as_text, out))
        })
    })?;
    let pairs = StructArray::try_new(pair(Utf8), vec![keys, values.finish()], None)?;
    Ok(Arc::new(from_lengths(Arc::new(pairs), &lengths)?))
}
