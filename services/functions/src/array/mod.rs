//! Array functions. Every array's lower bound is 1.

mod layout;
pub(crate) mod literal;
mod quantified;
mod search;
mod shape;

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::compute::kernels::{cmp::not_distinct, zip::zip};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use datafusion::functions_nested::{remove, replace, string};
use datafusion::logical_expr::binary::comparison_coercion;

pub use layout::{element_type, lists, positions, with_elements};
pub(crate) use layout::{from_lengths, repeat};

use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::AsReplaced;
use crate::limits::{expect, scalar_bytes};
use crate::parameter::{ANY, Parameter, TEXT};
use crate::print::print;
use crate::rows::Argument;
use layout::{gather, spread};

pub(crate) const LIST: Parameter = |it| Some(list_like(it, element_type(it)?.clone()));
const FLAT: Parameter = |it| element_type(element_type(it)?).is_none().then(|| it.clone());
const SCALARS: Parameter = |it| (!element_type(it)?.is_nested()).then(|| it.clone());
/// Arrays whose elements DataFusion prints differently from PostgreSQL.
const FLOATS_OR_BOOLEANS: Parameter = |it| {
    let element = element_type(it)?;
    (element.is_floating() || element == &DataType::Boolean).then(|| it.clone())
};

pub(crate) fn functions() -> Vec<Function> {
    let mut functions = vec![
        // DataFusion's originals change only the first match. They keep names that PostgreSQL
        // lacks.
        Function::kept_as("list_remove", remove::array_remove_udf()),
        Function::kept_as("list_replace", replace::array_replace_udf()),
        Function::replacing(remove::array_remove_udf())
            .without_aliases()
            .overload(&[SCALARS, ANY], AsReplaced, remove)
            .unified_by(as_elements),
        Function::replacing(replace::array_replace_udf())
            .without_aliases()
            .overload(&[SCALARS, ANY, ANY], AsReplaced, replace)
            .unified_by(as_elements),
        Function::replacing(string::array_to_string_udf()).overloads(
            2,
            &[FLOATS_OR_BOOLEANS, TEXT, TEXT],
            AsReplaced,
            to_string,
        ),
    ];
    functions.extend(quantified::functions());
    functions.extend(search::functions());
    functions.extend(shape::functions());
    functions
}

/// A list type of any length, with offsets as wide as those of `list`.
fn list_like(list: &DataType, element: DataType) -> DataType {
    match list {
        DataType::List(field) | DataType::LargeList(field) if field.data_type() == &element => {
            list.clone()
        }
        DataType::LargeList(_) => DataType::LargeList(Field::new_list_field(element, true).into()),
        _ => DataType::new_list(element, true),
    }
}

/// The type in which two values are compared. A decimal cannot hold every float.
fn common_type(left: &DataType, right: &DataType) -> Option<DataType> {
    match left.is_floating() && right.is_decimal() || left.is_decimal() && right.is_floating() {
        true => Some(DataType::Float64),
        false => comparison_coercion(left, right),
    }
}

/// Coerces the first argument's elements and the other arguments to a common type.
fn as_elements(mut types: Vec<DataType>) -> Option<Vec<DataType>> {
    let (list, others) = types.split_first_mut()?;
    let common = others.iter().try_fold(element_type(list)?.clone(), |a, b| common_type(&a, b))?;
    others.fill(common.clone());
    *list = list_like(list, common);
    Some(types)
}

/// Coerces the first argument and the second's elements to a common type. The second argument may
/// be an array literal.
pub(crate) fn value_and_list(mut types: Vec<DataType>) -> Option<Vec<DataType>> {
    let [value, list, ..] = types.as_mut_slice() else { return None };
    let common = match (element_type(list), &*value) {
        (Some(element), _) => common_type(value, element)?,
        _ if !list.is_string() && !list.is_null() => return None,
        // The literal may have more places than the value.
        (None, DataType::Decimal128(..)) => DataType::Decimal256(76, 38),
        (None, _) => value.clone(),
    };
    *value = if common.is_null() { DataType::Utf8 } else { common };
    *list = list_like(list, value.clone());
    Some(types)
}

fn remove(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let is_sought: BooleanArray = not_distinct(lists.values(), &*spread(call, 1, &lists)?)?;
    let kept = |row| positions(&lists, row).filter(|&at| !is_sought.value(at));
    let rows = (0..call.rows).map(|row| lists.is_valid(row).then(|| kept(row)));
    Ok(Arc::new(gather(lists.values(), rows)?))
}

fn replace(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let is_sought = not_distinct(lists.values(), &*spread(call, 1, &lists)?)?;
    expect(call.constant(2).map_or(0, scalar_bytes).saturating_mul(is_sought.true_count()))?;
    with_elements(&lists, zip(&is_sought, &*spread(call, 2, &lists)?, lists.values())?)
}

fn to_string(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let (elements, delimiters) = (Argument::new(print(lists.values())?), call.texts(1)?);
    let stand_ins = (call.arguments.len() > 2).then(|| call.texts(2)).transpose()?;
    let rows = (0..call.rows).map(|row| delimiters.get(row).map(|_| row));
    call.write_some_rows(rows.map(|row| row.filter(|&row| lists.is_valid(row))), |row, output| {
        let stand_in = stand_ins.as_ref().and_then(|it| it.get(row));
        let texts = positions(&lists, row).filter_map(|at| elements.get(at).or(stand_in));
        itertools::intersperse(texts, delimiters.at(row)).try_for_each(|it| output.push(it))
    })
}
