//! Computes expressions that read no attribute.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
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
    let mut properties = ExecutionProps::new();
    properties.config_options = Some(Arc::clone(options));
    let (schema, context) = (DFSchema::empty(), PhysicalPlanningContext::default());
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let row = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    let value = match create_physical_expr(expr, &schema, &properties, &context)?.evaluate(&row)? {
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
