//! Computes expressions while a query is planned.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{BinaryExpr, ColumnarValue, Expr, Operator, lit};
use datafusion::physical_expr::create_physical_expr;
use tributary_functions::limits::{bounded, multiplies, while_planning};

/// What one operator may take while a query is planned. A slower one is left to execution.
const MAX_FOLDING_STEPS: usize = 1 << 24;
/// A plan is copied many times, so it holds no larger constant that a short expression stands for.
const MAX_GROWN_CONSTANT_BYTES: usize = 16 << 10;
/// The bytes and the steps that an expression over many rows may take.
const MAX_ROWS_WORK: (usize, usize) = (128 << 20, 1 << 28);

pub fn null_of(data_type: &DataType) -> Result<Expr> {
    Ok(lit(ScalarValue::try_new_null(data_type)?))
}

/// Like [`evaluate`]. `None` if the operator fails, or is better left to execution, where its memory
/// is counted and it can be stopped.
pub fn fold(expr: &Expr, options: &Arc<ConfigOptions>) -> Option<ScalarValue> {
    let value = while_planning(0, MAX_FOLDING_STEPS, || evaluate(expr, options)).ok()?;
    (value.size() <= MAX_GROWN_CONSTANT_BYTES || !multiplies(expr, true)).then_some(value)
}

/// The value of one operator over literals, as it would be computed for a row.
pub fn evaluate(expr: &Expr, options: &Arc<ConfigOptions>) -> Result<ScalarValue> {
    let integer = |it: &Expr| it.as_literal().filter(|it| it.data_type().is_integer()).cloned();
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if let Some((left, right)) = integer(left).zip(integer(right)) =>
        {
            match op {
                Operator::Plus => return left.add_checked(right),
                Operator::Minus => return left.sub_checked(right),
                Operator::Multiply => return left.mul_checked(right),
                _ => {}
            }
        }
        Expr::Negative(operand) if let Some(operand) = integer(operand) => {
            return ScalarValue::new_zero(&operand.data_type())?.sub_checked(operand);
        }
        _ => {}
    }
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let row = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    let value = match computed(expr, &row, options)? {
        ColumnarValue::Scalar(value) => value,
        ColumnarValue::Array(values) => ScalarValue::try_from_array(&values, 0)?,
    };
    // A NaN with a sign would sort below every number.
    Ok(match value {
        ScalarValue::Float64(Some(it)) if it.is_nan() => f64::NAN.into(),
        ScalarValue::Float32(Some(it)) if it.is_nan() => f32::NAN.into(),
        other => other,
    })
}

/// The expression's value for each row. The batch's columns are named after its attributes.
pub fn evaluate_rows(
    expr: &Expr,
    rows: &RecordBatch,
    options: &Arc<ConfigOptions>,
) -> Result<ArrayRef> {
    let (bytes, steps) = MAX_ROWS_WORK;
    while_planning(bytes, steps, || computed(expr, rows, options)?.into_array(rows.num_rows()))
}

/// Like [`fold`], for a few rows.
pub fn fold_rows(
    expr: &Expr,
    rows: &RecordBatch,
    options: &Arc<ConfigOptions>,
) -> Option<ArrayRef> {
    let compute = || computed(expr, rows, options)?.into_array(rows.num_rows());
    while_planning(0, MAX_FOLDING_STEPS / 16, compute).ok()
}

fn computed(
    expr: &Expr,
    rows: &RecordBatch,
    options: &Arc<ConfigOptions>,
) -> Result<ColumnarValue> {
    let mut properties = ExecutionProps::new();
    properties.config_options = Some(Arc::clone(options));
    let (schema, context) =
        (DFSchema::try_from(rows.schema())?, PhysicalPlanningContext::default());
    let expr = bounded(expr.clone(), &schema)?;
    create_physical_expr(&expr, &schema, &properties, &context)?.evaluate(rows)
}
