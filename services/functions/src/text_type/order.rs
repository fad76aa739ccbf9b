//! The order of each text type, as bytes that Arrow and its operators can compare.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, LargeBinaryBuilder, StringArray, StructArray,
};
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, internal_datafusion_err};
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::{Order, TextType, has_text_type, plain};
use crate::array::{element_type, from_lengths, lists, positions, with_elements};
use crate::call;
use crate::cast::strictly;
use crate::function::{Function, Returns};
use crate::parameter::{ANY, Parameter};

/// Ends the key in a keyed value. A zero byte within the key is escaped by a following 1.
const END: [u8; 2] = [0, 0];

pub(super) fn functions() -> [Function; 3] {
    const TYPED: Parameter = |it| has_text_type(it).then(|| it.clone());
    let bytes = || Returns::Of(|it| key_type(&it[0]));
    [
        Function::new("sort_key").overload(&[TYPED], bytes(), |it| keys(&it.array(0)?, false)),
        Function::new("keyed").overload(&[TYPED], bytes(), |it| keys(&it.array(0)?, true)),
        Function::new("from_key").overload(&[ANY, ANY], Returns::Of(|it| it[1].clone()), |it| {
            values(&it.array(0)?, it.constant(1).is_some_and(|it| !it.is_null()))
        }),
    ]
}

/// Bytes that compare as the value does. In an array or a row, each text-typed part is replaced.
pub fn sort_key(value: Expr) -> Result<Expr> {
    call("sort_key", vec![value])
}

/// Bytes that sort as the value does, and from which the value can be recovered.
pub fn keyed(value: Expr) -> Result<Expr> {
    call("keyed", vec![value])
}

/// Recovers [`keyed`] values. With `is_distinct`, a sorted array keeps one of each run of equals.
pub fn from_key(key: Expr, to: &DataType, is_distinct: bool) -> Result<Expr> {
    let like = if is_distinct { ScalarValue::new_default(to)? } else { ScalarValue::try_from(to)? };
    call("from_key", vec![key, lit(like)])
}

fn key_type(of: &DataType) -> DataType {
    let field = |it: &FieldRef| (**it).clone().with_data_type(key_type(it.data_type()));
    match of {
        _ if TextType::of(of).is_some() => DataType::LargeBinary,
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
        _ if let Some(it) = element_type(of).filter(|it| has_text_type(it)) => {
            DataType::new_list(key_type(it), true)
        }
        other => other.clone(),
    }
}

pub(super) fn keys(values: &ArrayRef, has_text: bool) -> Result<ArrayRef> {
    let Some(of) = TextType::of(values.data_type()) else {
        return match key_type(values.data_type()) {
            same if same == *values.data_type() => Ok(Arc::clone(values)),
            DataType::Struct(fields) => {
                let columns = values.as_struct().columns().iter().map(|it| keys(it, has_text));
                Ok(Arc::new(StructArray::try_new(
                    fields,
                    columns.try_collect()?,
                    values.nulls().cloned(),
                )?))
            }
            _ => {
                let lists = lists(values)?;
                with_elements(&lists, keys(lists.values(), has_text)?)
            }
        };
    };
    // MySQL stores an empty string for a label that it does not know, and sorts that first.
    let labels = std::iter::once("").chain(of.labels().into_iter().flatten());
    let ranks: HashMap<&str, u32> = labels.zip(0..).collect();
    let write = |text: &str, key: &mut Vec<u8>| {
        match of.definition().map(|it| it.order) {
            Some(Order::SortedBy(write) | Order::ComparedBy(write)) => return write(text, key),
            Some(Order::AsText) => key.extend(text.as_bytes()),
            None => key.extend(ranks.get(text).ok_or_else(|| unknown_label(of))?.to_be_bytes()),
        }
        Ok(())
    };
    let (mut keys, mut key, mut whole) = (LargeBinaryBuilder::new(), Vec::new(), Vec::new());
    for text in plain(values)?.as_string::<i32>() {
        key.clear();
        let Some(text) = text else {
            keys.append_null();
            continue;
        };
        write(text, &mut key)?;
        if has_text {
            whole.clear();
            whole.extend(
                key.iter().flat_map(|it| [*it, 1].into_iter().take(1 + usize::from(*it == 0))),
            );
            whole.extend(END.iter().chain(text.as_bytes()));
        }
        keys.append_value(if has_text { &whole } else { &key });
    }
    Ok(Arc::new(keys.finish()))
}

fn unknown_label(of: TextType) -> datafusion::common::DataFusionError {
    exec_datafusion_err!(
        "the enum {} has a label that it lacked when its source was last discovered; \
         try again after the next refresh",
        of.name()
    )
}

/// The key of a keyed value, and its text.
fn split(keyed: &[u8]) -> Result<(&[u8], &str)> {
    let parts = keyed.windows(END.len()).position(|it| it == END).map(|at| keyed.split_at(at));
    let parts = parts.and_then(|(key, rest)| Some((key, str::from_utf8(&rest[END.len()..]).ok()?)));
    parts.ok_or_else(|| internal_datafusion_err!("a keyed value has no text"))
}

fn values(keyed: &ArrayRef, is_distinct: bool) -> Result<ArrayRef> {
    if element_type(keyed.data_type()).is_none() {
        let keyed = strictly(keyed, &DataType::LargeBinary)?;
        let text = |it: Option<_>| it.map(|it| Ok(split(it)?.1)).transpose();
        return Ok(Arc::new(
            keyed.as_binary::<i64>().iter().map(text).collect::<Result<StringArray>>()?,
        ));
    }
    let lists = lists(keyed)?;
    let Some(keyed) = lists.values().as_binary_opt::<i64>().filter(|_| is_distinct) else {
        return with_elements(&lists, values(lists.values(), false)?);
    };
    let parts: Vec<_> = keyed.iter().map(|it| it.map(split).transpose()).try_collect()?;
    let (mut texts, mut lengths) = (Vec::new(), Vec::new());
    for row in 0..lists.len() {
        let before = texts.len();
        let distinct = parts[positions(&lists, row)]
            .iter()
            .dedup_by(|a, b| a.map(|it| it.0) == b.map(|it| it.0));
        texts.extend(distinct.map(|it| it.map(|it| it.1)));
        lengths.push(lists.is_valid(row).then_some(texts.len() - before));
    }
    Ok(Arc::new(from_lengths(Arc::new(StringArray::from(texts)), &lengths)?))
}
