//! Lowers aggregates.

use std::mem::take;
use std::sync::Arc;

use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, when};
use itertools::Itertools;
use tributary_functions::aggregate::executable;
use tributary_ir::{Definition, can_fail, column};

use super::project;
use crate::operators::checked::checked;

/// The plan's columns are the keys, and then the functions' attributes.
pub(super) fn lower(
    input: LogicalPlan,
    groups: Vec<Expr>,
    functions: &[Definition],
) -> Result<LogicalPlan> {
    let schema = input.schema();
    let lowered = |(result, function): &Definition| {
        let Expr::AggregateFunction(mut call) = function.clone() else {
            return internal_err!("{function} is not an aggregate");
        };
        let order = call.params.order_by.iter_mut().map(|it| &mut it.expr);
        guard(call.params.args.iter_mut().chain(order), call.params.filter.as_deref(), schema)?;
        Ok(checked(&executable(call, schema)?, schema)?.alias(result.name()))
    };
    let calls = functions.iter().map(lowered).try_collect()?;
    let plan = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), groups, calls)?);
    let keys = plan.schema().fields().len() - functions.len();
    with_declared_types(plan, keys, functions)
}

/// Skips fallible arguments for rows that `FILTER` removes. DataFusion would evaluate the arguments
/// before the filter.
pub(super) fn guard<'a>(
    arguments: impl IntoIterator<Item = &'a mut Expr>,
    filter: Option<&Expr>,
    schema: &DFSchema,
) -> Result<()> {
    // A guard evaluates the filter a second time, when a volatile one could pass different rows.
    let Some(filter) = filter.filter(|it| !it.is_volatile()) else { return Ok(()) };
    for argument in arguments.into_iter().filter(|it| can_fail(it, schema)) {
        *argument = when(filter.clone(), take(argument)).end()?;
    }
    Ok(())
}

/// Projects the first `kept` columns, and the functions' results cast to their declared types. The
/// cast checks a widened sum for overflow.
pub(super) fn with_declared_types(
    plan: LogicalPlan,
    kept: usize,
    functions: &[Definition],
) -> Result<LogicalPlan> {
    let schema = Arc::clone(plan.schema());
    let declared = |(result, _): &Definition| {
        Ok(column(result).cast_to(result.data_type(), &schema)?.alias(result.name()))
    };
    let results = functions.iter().map(declared).collect::<Result<Vec<_>>>()?;
    project(plan, schema.columns().into_iter().take(kept).map(Expr::Column).chain(results))
}
