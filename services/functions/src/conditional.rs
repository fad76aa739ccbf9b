//! Functions that pick one of their arguments, for the plans that the binder and the optimizer make.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::is_not_null;
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::Expr;

use crate::call;
use crate::call::Call;
use crate::function::{Function, Returns};
use crate::parameter::{ANY, INTEGER};

const FIRST: Returns = Returns::Of(|types| types[0].clone());

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new("first_not_null").overload(&[ANY], FIRST, coalesce).variadic(ANY),
        Function::new("per_row").overload(&[ANY, ANY], FIRST, |call| call.array(0)),
        Function::new("single_row").overload(&[ANY, INTEGER], FIRST, only_value),
    ]
}

/// `coalesce` of values of one type, which computes each of them exactly once.
pub fn first_not_null(values: Vec<Expr>) -> Result<Expr> {
    call("first_not_null", values)
}

/// `value` as one result for each row of `column`, even if `value` is constant.
pub fn per_row(value: Expr, column: Expr) -> Result<Expr> {
    call("per_row", vec![value, column])
}

#[derive(Debug, thiserror::Error)]
#[error("a subquery used as a value returned more than one row")]
pub struct TooManyRows;

impl From<TooManyRows> for DataFusionError {
    fn from(error: TooManyRows) -> Self {
        Self::External(Box::new(error))
    }
}

/// `value`, or an error where `rows` is more than one.
pub fn single_row(value: Expr, rows: Expr) -> Result<Expr> {
    call("single_row", vec![value, rows])
}

fn coalesce(call: &Call) -> Result<ArrayRef> {
    (1..call.arguments.len()).try_fold(call.array(0)?, |found, next| {
        Ok(zip(&is_not_null(&found)?, &found, &call.array(next)?)?)
    })
}

fn only_value(call: &Call) -> Result<ArrayRef> {
    if call.primitive::<Int64Type>(1)?.iter().any(|rows| rows > Some(1)) {
        return Err(TooManyRows.into());
    }
    call.array(0)
}
