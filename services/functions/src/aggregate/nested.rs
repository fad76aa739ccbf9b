//! Lets one function make the accumulators of another.

use std::sync::Arc;

use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::AggregateUDF;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::{Column, Literal};

/// A call of `function` that needs no input schema. `fields` are those of the arguments.
pub(crate) fn builder(
    function: &Arc<AggregateUDF>,
    arguments: &[Arc<dyn PhysicalExpr>],
    fields: &[FieldRef],
) -> Result<AggregateExprBuilder> {
    let coerced = fields_with_udf(fields, function.as_ref())?;
    if coerced.iter().zip(fields).any(|(wanted, given)| wanted.data_type() != given.data_type()) {
        return plan_err!("{} does not take arguments of these types", function.name());
    }
    // An accumulator reads a constant, such as a delimiter, from the expression.
    let argument = |(at, it): (usize, &Arc<dyn PhysicalExpr>)| match it.is::<Literal>() {
        true => Arc::clone(it),
        false => Arc::new(Column::new(fields[at].name(), at)) as _,
    };
    let arguments = arguments.iter().enumerate().map(argument).collect();
    Ok(AggregateExprBuilder::new(Arc::clone(function), arguments)
        .schema(Arc::new(Schema::new(fields.to_vec())))
        .alias(function.name()))
}
