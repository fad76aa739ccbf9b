//! Picks and renames the columns of DataFusion's logical plans.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use tributary_ir::{Attribute, column};

pub(super) fn schema_of(columns: &[Attribute]) -> Result<DFSchemaRef> {
    Ok(Arc::new(DFSchema::try_from(Schema::new(columns.to_vec()))?))
}

pub(super) fn project(
    input: LogicalPlan,
    exprs: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Projection(Projection::try_new(exprs.into_iter().collect(), Arc::new(input))?))
}

pub(super) fn narrowed(plan: LogicalPlan, columns: &[Attribute]) -> Result<LogicalPlan> {
    let same =
        plan.schema().fields().iter().map(|it| it.name()).eq(columns.iter().map(|it| it.name()));
    if same { Ok(plan) } else { project(plan, columns.iter().map(column)) }
}

/// Gives a plan's columns the names of attributes, in order.
pub(super) fn renamed<'n>(
    plan: LogicalPlan,
    names: impl IntoIterator<Item = &'n Attribute>,
) -> Result<LogicalPlan> {
    let columns = plan.schema().columns().into_iter().zip(names);
    project(plan, columns.map(|(column, attribute)| Expr::Column(column).alias(attribute.name())))
}
