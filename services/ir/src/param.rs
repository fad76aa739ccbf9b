//! Parameters: the `$1` and `$2` of a plan that is made before they have values.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, lit};

/// Creates a parameter. One without a type is treated as an untyped NULL.
pub fn new(position: usize, data_type: Option<DataType>) -> Expr {
    let field = data_type.map(|it| Arc::new(Field::new("", it, true)));
    Expr::Placeholder(Placeholder::new_with_field(format!("${}", position + 1), field))
}

/// The parameter's zero-based position, if `expr` is a parameter.
pub fn position(expr: &Expr) -> Option<usize> {
    let Expr::Placeholder(parameter) = expr else { return None };
    parameter.id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

/// The position of the first parameter in `expr`.
pub fn first_in(expr: &Expr) -> Option<usize> {
    let mut first = None;
    let _never_fails = expr.exists(|part| {
        first = position(part);
        Ok(first.is_some())
    });
    first
}

/// Whether `expr` is a literal or a parameter.
pub fn is_constant(expr: &Expr) -> bool {
    matches!(expr, Expr::Literal(..) | Expr::Placeholder(_))
}

/// A sample value of the parameter's type, used to check whether a dialect accepts such values.
pub(crate) fn example(parameter: &Placeholder) -> Option<ScalarValue> {
    match parameter.field.as_ref()?.data_type() {
        DataType::Utf8 => Some("a".into()),
        other => ScalarValue::new_default(other).ok(),
    }
}

/// The expression with its parameters' values in their places.
pub fn bound(expr: Expr, values: &[ScalarValue]) -> Result<Expr> {
    let bound = expr.transform_up(|part| {
        let Some(at) = position(&part) else { return Ok(Transformed::no(part)) };
        let value = values.get(at).ok_or_else(|| internal_datafusion_err!("a value is missing"))?;
        Ok(Transformed::yes(lit(value.clone())))
    })?;
    Ok(bound.data)
}
