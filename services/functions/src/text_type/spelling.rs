//! Gives equal values the same text, so that a function of text finds them equal too.

use std::collections::HashMap;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use datafusion::arrow::compute::kernels::{cmp, take::take, zip::zip};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::order::keys;
use super::{TextType, plain};
use crate::array::{element_type, lists, positions, repeat, with_elements};
use crate::call;
use crate::call::Call;
use crate::function::{Function, Returns};
use crate::parameter::Parameter;

pub(super) fn functions() -> [Function; 2] {
    const VALUE: Parameter = |it| TextType::of(it).map(|_| it.clone());
    const ARRAY: Parameter = |it| VALUE(element_type(it)?).map(|_| it.clone());
    let same = || Returns::Of(|it| it[0].clone());
    [
        Function::new("spelled_like").overload(&[ARRAY, VALUE], same(), like_value),
        Function::new("evenly_spelled").overload(&[ARRAY], same(), like_first),
    ]
}

/// The array, in which each element that equals the value also has the value's text.
pub fn spelled_like(array: Expr, value: Expr) -> Result<Expr> {
    call("spelled_like", vec![array, value])
}

/// The array, in which each element has the text of the first that equals it.
pub fn evenly_spelled(array: Expr) -> Result<Expr> {
    call("evenly_spelled", vec![array])
}

fn like_value(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let wanted = repeat(&call.array(1)?, &lists)?;
    let is_equal = cmp::eq(&keys(lists.values(), false)?, &keys(&wanted, false)?)?;
    with_elements(&lists, zip(&is_equal, &plain(&wanted)?, &plain(lists.values())?)?)
}

fn like_first(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let keys = keys(lists.values(), false)?;
    let (keys, mut chosen) = (keys.as_binary::<i64>(), Vec::new());
    for row in 0..lists.len() {
        let mut firsts = HashMap::new();
        for at in positions(&lists, row) {
            chosen.push(
                keys.is_valid(at).then(|| *firsts.entry(keys.value(at)).or_insert(at as u32)),
            );
        }
    }
    with_elements(&lists, take(&plain(lists.values())?, &UInt32Array::from(chosen), None)?)
}
