//! Wraps text in a text type, and unwraps it. Only parsing a literal copies the text.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringBuilder, StructArray};
use datafusion::arrow::compute::can_cast_types;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::{TextType, overloads};
use crate::array::{self, element_type, lists, with_elements};
use crate::cast::{sql_cast, strictly};
use crate::function::{Function, Returns};
use crate::parameter::ANY;
use crate::rows::Budget;
use crate::{call, scalar_function};

pub(super) fn functions() -> [Function; 2] {
    let kernel = |call: &crate::call::Call| call.array(0);
    [
        Function::new("typed").overload(&[ANY, ANY], Returns::Of(|it| it[1].clone()), kernel),
        Function::new("untyped").overload(&[ANY], Returns::Of(|it| erased(&it[0])), kernel),
    ]
}

pub(super) fn parse() -> Function {
    Function::new("parse_as").overload(&[ANY, ANY], Returns::Of(|it| it[1].clone()), |call| {
        parsed(&plain(&call.array(0)?)?, call.return_type)
    })
}

pub fn has_text_type(data_type: &DataType) -> bool {
    match data_type {
        DataType::Struct(fields) => {
            TextType::of(data_type).is_some()
                || fields.iter().any(|it| has_text_type(it.data_type()))
        }
        other => element_type(other).is_some_and(has_text_type),
    }
}

/// The type with plain text in place of every text type in it.
pub fn erased(data_type: &DataType) -> DataType {
    let field = |it: &FieldRef| Arc::new((**it).clone().with_data_type(erased(it.data_type())));
    match data_type {
        _ if TextType::of(data_type).is_some() => DataType::Utf8,
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
        DataType::List(it) => DataType::List(field(it)),
        DataType::LargeList(it) => DataType::LargeList(field(it)),
        DataType::FixedSizeList(it, length) => DataType::FixedSizeList(field(it), *length),
        other => other.clone(),
    }
}

pub fn erased_value(value: &ScalarValue) -> Result<ScalarValue> {
    ScalarValue::try_from_array(&plain(&value.to_array()?)?, 0)
}

/// Whether the text is a value of the type, and is spelled as PostgreSQL prints that value.
pub fn is_printed(text: &ScalarValue, of: &DataType) -> bool {
    text.to_array().is_ok_and(|text| parsed(&text, of).is_ok_and(|read| *read == *text))
}

/// Text that is known to be a value of the type, as PostgreSQL prints it.
pub fn typed(text: Expr, to: &DataType) -> Result<Expr> {
    call("typed", vec![text, lit(ScalarValue::try_from(to)?)])
}

pub fn untyped(value: Expr) -> Result<Expr> {
    call("untyped", vec![value])
}

/// SQL's cast, where either type holds a text type. `None` if there is no such cast.
pub fn cast(value: Expr, from: &DataType, to: &DataType) -> Result<Option<Expr>> {
    let (types, wanted) = ([from.clone(), to.clone()], lit(ScalarValue::try_from(to)?));
    let is_text = |mut it: &DataType| {
        while let Some(element) = element_type(it) {
            it = element;
        }
        it.is_null() || erased(it).is_string()
    };
    let is_citext = |it| TextType::of(it).is_some_and(|it| it.name() == "citext");
    let own = overloads("::").find(|it| it.coerce_types(&types).is_ok_and(|it| it == types));
    let plainly = |value| sql_cast(value, &erased(from), &erased(to));
    Ok(Some(match own {
        _ if from.is_null() => wanted,
        _ if TextType::of(from).zip(TextType::of(to)).is_some_and(|(a, b)| a.is_part_of(b)) => {
            typed(untyped(value)?, to)?
        }
        Some(function) if !from.is_string() => function.call(vec![value, wanted]),
        _ if !has_text_type(to) && is_text(to) => plainly(untyped(value)?)?,
        _ if has_text_type(to) && is_text(from) && is_text(to) => {
            let depths = (element_type(from).is_some(), element_type(to).is_some());
            let Some(parse) = scalar_function("parse_as").filter(|_| depths != (true, false))
            else {
                return Ok(None);
            };
            parse.call(vec![value, wanted])
        }
        _ if is_citext(to) && !from.is_nested() => typed(plainly(value)?, to)?,
        _ if is_citext(from) && !has_text_type(to) => plainly(untyped(value)?)?,
        _ if from.is_nested() && !is_text(from) && can_cast_types(&erased(from), &erased(to)) => {
            typed(plainly(untyped(value)?)?, to)?
        }
        _ => return Ok(None),
    }))
}

/// The values as plain text.
pub(crate) fn plain(values: &ArrayRef) -> Result<ArrayRef> {
    match has_text_type(values.data_type()) {
        true => relabelled(values, &erased(values.data_type())),
        false => Ok(Arc::clone(values)),
    }
}

/// Like Arrow's cast, but also wraps text in text types and unwraps it.
pub(crate) fn relabelled(values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let from = values.data_type();
    let with_fields = |fields: &datafusion::arrow::datatypes::Fields, columns, nulls| {
        Ok(Arc::new(StructArray::try_new(fields.clone(), columns, nulls)?) as ArrayRef)
    };
    match to {
        _ if from == to => Ok(Arc::clone(values)),
        _ if from.is_null() || !(has_text_type(from) || has_text_type(to)) => strictly(values, to),
        _ if TextType::of(from).is_some() => relabelled(values.as_struct().column(0), to),
        DataType::Struct(fields) if TextType::of(to).is_some() => {
            let text = strictly(values, &DataType::Utf8)?;
            with_fields(fields, vec![Arc::clone(&text)], text.nulls().cloned())
        }
        DataType::Struct(fields) if let Some(rows) = values.as_struct_opt() => {
            let columns = rows.columns().iter().zip(fields);
            let columns = columns.map(|(it, to)| relabelled(it, to.data_type())).try_collect()?;
            with_fields(fields, columns, rows.nulls().cloned())
        }
        _ if let Some(element) = element_type(to) => {
            let lists = lists(values)?;
            strictly(&with_elements(&lists, relabelled(lists.values(), element)?)?, to)
        }
        _ => strictly(values, to),
    }
}

/// Reads text, or arrays of it, as values of a type.
fn parsed(values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if let Some(element) = element_type(to) {
        let lists = match values.data_type().is_string() {
            true => array::literal::parse(strictly(values, &DataType::Utf8)?.as_string())?,
            false => lists(values)?,
        };
        return with_elements(&lists, parsed(lists.values(), element)?);
    }
    let (texts, Some(to)) = (strictly(values, &DataType::Utf8)?, TextType::of(to)) else {
        return Ok(Arc::clone(values));
    };
    let Some(definition) = to.definition() else {
        let labels: std::collections::HashSet<_> = to.labels().into_iter().flatten().collect();
        return match texts.as_string::<i32>().iter().flatten().find(|it| !labels.contains(it)) {
            Some(other) => exec_err!("invalid input for the enum {}: {other:?}", to.name()),
            None => Ok(texts),
        };
    };
    let (mut read, mut value, mut budget) =
        (StringBuilder::new(), String::new(), Budget::default());
    for text in texts.as_string::<i32>() {
        value.clear();
        let found = text.map(|it| (definition.parse)(it, &mut value)).transpose()?;
        budget.spend(value.len())?;
        read.append_option(found.map(|()| &value));
    }
    Ok(Arc::new(read.finish()))
}
