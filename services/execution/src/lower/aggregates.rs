//! Lowers aggregates.

use std::mem::take;
use std::sync::Arc;

use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, ident, when};
use itertools::Itertools;
use tributary_functions::aggregate::executable;
use tributary_functions::limits::counted_for_each_row;
use tributary_ir::{Definition, can_fail, column};

use super::{may_build_much, prebuilt, project};
use crate::operators::checked::checked;
use crate::operators::measure::MeasureExec;
use crate::operators::opaque::OpaqueExec;
use crate::operators::pieces::shallow;

/// DataFusion takes quadratic time to follow the results of more through each projection.
const MAX_TRACKED_FUNCTIONS: usize = 64;

/// The plan's columns are the keys, and then the functions' attributes.
pub(super) fn lower(
    input: LogicalPlan,
    groups: Vec<Expr>,
    functions: &[Definition],
) -> Result<LogicalPlan> {
    let guarded = |(_, function): &Definition| {
        let Expr::AggregateFunction(mut call) = shallow(function.clone(), input.schema())? else {
            return internal_err!("{function} is not an aggregate");
        };
        let (order, filter) = (call.params.order_by.iter_mut(), call.params.filter.as_deref());
        let arguments = call.params.args.iter_mut().chain(order.map(|it| &mut it.expr));
        guard(arguments, filter, input.schema())?;
        Ok(call)
    };
    let mut calls: Vec<_> = functions.iter().map(guarded).try_collect()?;
    let input = with_large_arguments(input, &mut calls)?;
    let schema = input.schema();
    let lowered = |(call, (result, _)): (AggregateFunction, &Definition)| -> Result<Expr> {
        Ok(checked(&executable(call, schema)?, schema)?.alias(result.name()))
    };
    let calls = calls.into_iter().zip(functions).map(lowered).try_collect()?;
    let mut plan = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), groups, calls)?);
    if functions.len() > MAX_TRACKED_FUNCTIONS {
        let columns = plan.schema().fields().to_vec();
        plan = prebuilt::node(&columns, vec![plan], OpaqueExec::plan)?;
    }
    let keys = plan.schema().fields().len() - functions.len();
    with_declared_types(plan, keys, functions)
}

/// Projects the arguments that may build large values, since a projection can take a batch in slices.
fn with_large_arguments(
    input: LogicalPlan,
    calls: &mut [AggregateFunction],
) -> Result<LogicalPlan> {
    let mut values: Vec<Expr> = Vec::new();
    for call in calls {
        let order = call.params.order_by.iter_mut().map(|it| &mut it.expr);
        let all = call.params.args.iter_mut().chain(order).chain(call.params.filter.as_deref_mut());
        for argument in all.filter(|it| may_build_much(it)) {
            let known = values.iter().position(|it| it == argument && !it.is_volatile());
            let position = known.unwrap_or(values.len());
            values.extend(known.is_none().then(|| argument.clone()));
            *argument = ident(format!("#large {position}"));
        }
    }
    if values.is_empty() {
        return Ok(input);
    }
    let (schema, fields) = (Arc::clone(input.schema()), input.schema().fields().to_vec());
    let value = |(at, it): (usize, &Expr)| Ok(checked(it, &schema)?.alias(format!("#large {at}")));
    let values = values.iter().enumerate().map(value).collect::<Result<Vec<_>>>()?;
    let input = prebuilt::node(&fields, vec![input], MeasureExec::barrier)?;
    project(input, schema.columns().into_iter().map(Expr::Column).chain(values))
}

/// Skips fallible arguments for rows that `FILTER` removes. DataFusion would evaluate the arguments
/// before the filter. It would repeat a large constant for each row too, so that is counted.
pub(super) fn guard<'a>(
    arguments: impl IntoIterator<Item = &'a mut Expr>,
    filter: Option<&Expr>,
    schema: &DFSchema,
) -> Result<()> {
    // A guard evaluates the filter a second time, when a volatile one could pass different rows.
    let filter = filter.filter(|it| !it.is_volatile());
    for argument in arguments {
        let filter = filter.filter(|_| can_fail(argument, schema));
        *argument = counted_for_each_row(take(argument), schema)?;
        if let Some(filter) = filter {
            *argument = when(filter.clone(), take(argument)).end()?;
        }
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
