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

pub fn null_of(data_type: &DataType) -> Result<Expr> {
    Ok(lit(ScalarValue::try_new_null(data_type)?))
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
    computed(expr, rows, options)?.into_array(rows.num_rows())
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
    create_physical_expr(expr, &schema, &properties, &context)?.evaluate(rows)
}
