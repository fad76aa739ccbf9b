//! The functions of enums, which find the labels in their argument's type.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};

use crate::array::from_lengths;
use crate::call::Call;
use crate::function::{Function, Returns};
use crate::parameter::Parameter;
use crate::rows::text_array;
use crate::text_type::{Family, TextType};

pub(super) const FAMILY: Family = Family { types: &[], functions, overloads: &[] };

const ENUM: Parameter = |it| TextType::of(it)?.labels().map(|_| it.clone());
const BOUND: Parameter = |it| ENUM(it).or((it.is_string() || it.is_null()).then(|| it.clone()));

fn functions() -> Vec<Function> {
    let same = || Returns::Of(|it| it[0].clone());
    let array = || Returns::Of(|it| DataType::new_list(it[0].clone(), true));
    vec![
        Function::new("enum_first").overload(&[ENUM], same(), |it| end(it, <[_]>::first)),
        Function::new("enum_last").overload(&[ENUM], same(), |it| end(it, <[_]>::last)),
        Function::new("enum_range")
            .overload(&[ENUM], array(), range)
            .overload(&[BOUND, BOUND], array(), range)
            .unified_by(|types| {
                let of = types.iter().find_map(ENUM)?;
                types.iter().filter_map(ENUM).all(|it| it == of).then(|| vec![of; 2])
            }),
    ]
}

fn labels(call: &Call) -> Vec<String> {
    let of = TextType::within(call.return_type);
    of.and_then(TextType::labels).into_iter().flatten().map(str::to_owned).collect()
}

fn end(call: &Call, choose: fn(&[String]) -> Option<&String>) -> Result<ArrayRef> {
    let labels = labels(call);
    Ok(Arc::new(std::iter::repeat_n(choose(&labels), call.rows).collect::<StringArray>()))
}

/// A NULL stands for the first or the last label. A single argument only gives the type.
fn range(call: &Call) -> Result<ArrayRef> {
    let (labels, firsts, lasts) = (labels(call), call.texts(0)?, call.texts(1)?);
    let position = |label: Option<&str>| {
        let found = label.filter(|_| call.arguments.len() == 2).map(|label| {
            let unknown =
                || exec_datafusion_err!("the enum had no label {label:?} when discovered");
            labels.iter().position(|it| it == label).ok_or_else(unknown)
        });
        found.transpose()
    };
    let parts = (0..call.rows).map(|row| {
        let start = position(firsts.get(row))?.unwrap_or(0);
        let end = position(lasts.get(row))?.map_or(labels.len(), |last| last + 1);
        Ok(labels.get(start..end).unwrap_or_default())
    });
    let parts = parts.collect::<Result<Vec<_>>>()?;
    let elements = text_array(parts.iter().copied().flatten().map(|it| Ok(Some(it.as_str()))))?;
    let lengths: Vec<_> = parts.iter().map(|it| Some(it.len())).collect();
    Ok(Arc::new(from_lengths(elements, &lengths)?))
}
