//! Calls whose arguments are not plain values: `VARIADIC`, dimensions, and normal forms.

use datafusion::sql::sqlparser::ast::{Expr, Function, Value};

use super::ast::{arguments, call, listed_arguments, name, take, text};
use crate::parse::extensions::VARIADIC;
use crate::{Error, Result};

/// Writes out the array after `VARIADIC` as further arguments.
pub(super) fn spread_variadic(expr: &mut Expr) -> Result<()> {
    let Expr::Function(function) = expr else { return Ok(()) };
    let Some(called) = name(function) else { return Ok(()) };
    let Some(mut given) = listed_arguments(function) else { return Ok(()) };
    let Some(Expr::Function(last)) = given.pop() else { return Ok(()) };
    let is_variadic = name(last).is_some_and(|it| it == VARIADIC);
    let Some([list]) = arguments(last).filter(|_| is_variadic) else { return Ok(()) };
    let fixed = given.into_iter().map(take).collect::<Vec<_>>();
    let is_flat = |elements: &[Expr]| !elements.iter().any(|it| matches!(it, Expr::Array(_)));
    *expr = match (called.as_str(), take(list), fixed.as_slice()) {
        ("concat", list, []) => call("array_to_string", [list, text("")]),
        ("concat_ws", list, [delimiter]) => call("array_to_string", [list, delimiter.clone()]),
        ("format", list, [template]) => call("format_array", [template.clone(), list]),
        (_, Expr::Array(array), _) if is_flat(&array.elem) => {
            call(&called, fixed.into_iter().chain(array.elem))
        }
        _ => {
            let what = format!("VARIADIC with {called} and anything but ARRAY[…]");
            return Err(Error::unsupported(what));
        }
    };
    Ok(())
}

/// The number of dimensions decides the type, so the lengths must be an `ARRAY[…]` constructor.
pub(super) fn array_fill(function: &mut Function) -> Option<Expr> {
    let [value, Expr::Array(lengths)] = arguments(function)? else { return None };
    let is_positive = |it: &Expr| {
        let Expr::Value(it) = it else { return false };
        matches!(&it.value, Value::Number(digits, _) if digits.parse().is_ok_and(|it: u32| it > 0))
    };
    // An array is empty if any dimension is empty, which nested `array_repeat` would get wrong.
    if lengths.elem.len() > 6 || !lengths.elem.get(1..)?.iter().all(is_positive) {
        return None;
    }
    let repeated = |element, length: &mut Expr| call("array_repeat", [element, take(length)]);
    Some(lengths.elem.iter_mut().rfold(take(value), repeated))
}

/// The second argument of `normalize` is a keyword.
pub(super) fn quote_normal_form(function: &mut Function) {
    if let Some([_, form]) = arguments(function)
        && let Expr::Identifier(word) = form
    {
        *form = text(word.value.to_uppercase());
    }
}
