//! The tests of `jsonb`: whether it contains another value, and whether it has keys.

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::datatypes::DataType::Boolean;
use datafusion::common::Result;
use itertools::Itertools;

use super::rows::{Documents, TextLists};
use super::value::{Json, Kind};
use super::{JSONB, TEXTS, deeper, number};
use crate::call::Call;
use crate::function::Function;
use crate::limits::count_steps;
use crate::parameter::TEXT;

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new("jsonb_contains").overload(&[JSONB, JSONB], Boolean, |it| containment(it, 0)),
        Function::new("jsonb_contained")
            .overload(&[JSONB, JSONB], Boolean, |it| containment(it, 1)),
        Function::new("jsonb_exists").overload(&[JSONB, TEXT], Boolean, |call| {
            let keys = call.texts(1)?;
            test(call, |document, row| has_key(document, keys.at(row)))
        }),
        Function::new("jsonb_exists_any").overload(&[JSONB, TEXTS], Boolean, |call| {
            let keys = TextLists::new(call, 1)?;
            test(call, |document, row| {
                let found = keys.at(row).flatten().map(|it| has_key(document, it));
                found.process_results(|mut found| found.any(|it| it))
            })
        }),
        Function::new("jsonb_exists_all").overload(&[JSONB, TEXTS], Boolean, |call| {
            let keys = TextLists::new(call, 1)?;
            test(call, |document, row| {
                let found = keys.at(row).flatten().map(|it| has_key(document, it));
                found.process_results(|mut found| found.all(|it| it))
            })
        }),
    ]
}

fn test(call: &Call, holds: impl Fn(Json, usize) -> Result<bool>) -> Result<ArrayRef> {
    let documents = Documents::new(call, 0)?;
    call.map_rows::<BooleanArray, _>(|row| holds(documents.at(row)?, row).map(Some))
}

/// The strings in an array count as its keys, and a lone string counts as its own key.
fn has_key(value: Json, key: &str) -> Result<bool> {
    count_steps(value.text().len())?;
    Ok(value.members().map(|it| it.0).chain(value.elements_or_self()).any(|it| it.is_string(key)))
}

fn containment(call: &Call, whole_position: usize) -> Result<ArrayRef> {
    let wholes = Documents::new(call, whole_position)?;
    let parts = Documents::new(call, 1 - whole_position)?;
    call.map_rows::<BooleanArray, _>(|row| {
        let (whole, part) = (wholes.at(row)?, parts.at(row)?);
        // Only at the top does an array contain a bare scalar.
        match part.is_scalar() {
            true => any_contains(whole.elements_or_self(), part, 0).map(Some),
            false => contains(whole, part, 0).map(Some),
        }
    })
}

fn any_contains<'a>(
    wholes: impl Iterator<Item = Json<'a>>,
    part: Json,
    depth: usize,
) -> Result<bool> {
    for whole in wholes {
        count_steps(whole.text().len() + part.text().len())?;
        if contains(whole, part, depth)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn contains(whole: Json, part: Json, depth: usize) -> Result<bool> {
    match part.kind() {
        kind if kind != whole.kind() => return Ok(false),
        Kind::Number => return Ok(number::compare(whole.text(), part.text()).is_eq()),
        Kind::Array => {
            for element in part.elements() {
                if !any_contains(whole.elements(), element, deeper(depth)?)? {
                    return Ok(false);
                }
            }
        }
        Kind::Object => {
            // Both have their keys in the same order.
            let mut members = whole.members();
            for (key, value) in part.members() {
                let found = members.find(|it| it.0.text() == key.text());
                if !any_contains(found.into_iter().map(|it| it.1), value, deeper(depth)?)? {
                    return Ok(false);
                }
            }
        }
        _ => return Ok(whole.text() == part.text()),
    }
    Ok(true)
}
