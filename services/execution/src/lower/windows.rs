//! Lowers window functions that share their keys.

use std::mem::replace;
use std::sync::Arc;

use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{Expr, LogicalPlan, Window, ident};
use itertools::Itertools;
use tributary_functions::window::executable;
use tributary_ir::Definition;

use super::aggregates::{guard, with_declared_types};
use super::{prebuilt, project};
use crate::operators::checked::checked;
use crate::operators::opaque::OpaqueExec;
use crate::operators::pieces::shallow;

/// The plan's columns are the input's, and then the functions' attributes.
pub(super) fn lower(input: LogicalPlan, functions: &[Definition]) -> Result<LogicalPlan> {
    let call = |(_, function): &Definition| match shallow(function.clone(), input.schema())? {
        Expr::WindowFunction(call) => Ok(*call),
        _ => internal_err!("{function} is not a window function"),
    };
    let mut calls: Vec<_> = functions.iter().map(call).try_collect()?;
    let kept = input.schema().fields().len();
    let input = with_volatile_values(input, &mut calls)?;
    let schema = input.schema();
    let lowered = |mut call: WindowFunction| {
        guard(&mut call.params.args, call.params.filter.as_deref(), schema)?;
        checked(&executable(call, schema)?, schema)
    };
    let mut calls: Vec<_> = calls.into_iter().map(lowered).try_collect()?;
    let input = with_key_columns(input, &mut calls)?;
    let calls =
        calls.into_iter().zip(functions).map(|(call, (result, _))| call.alias(result.name()));
    let plan = LogicalPlan::Window(Window::try_new(calls.collect(), Arc::new(input))?);
    with_declared_types(plan, kept, functions)
}

/// Projects computed keys as columns, and forces the input to be sorted at this point. The order
/// that DataFusion infers further down is sometimes wrong, and is not sent to workers.
fn with_key_columns(input: LogicalPlan, calls: &mut [Expr]) -> Result<LogicalPlan> {
    let mut values: Vec<Expr> = Vec::new();
    for call in calls {
        let Expr::WindowFunction(call) = call else { continue };
        let order = call.params.order_by.iter_mut().map(|it| &mut it.expr);
        for key in
            call.params.partition_by.iter_mut().chain(order).filter(|it| it.try_as_col().is_none())
        {
            let position = values.iter().position(|it| it == key).unwrap_or_else(|| {
                values.push(key.clone());
                values.len() - 1
            });
            *key = ident(format!("#sorted {position}"));
        }
    }
    let columns = input.schema().columns().into_iter().map(Expr::Column);
    let values = values.into_iter().enumerate().map(|(at, it)| it.alias(format!("#sorted {at}")));
    let plan = project(input, columns.chain(values))?;
    let fields = plan.schema().fields().to_vec();
    prebuilt::node(&fields, vec![plan], OpaqueExec::plan)
}

/// Projects volatile keys and arguments as columns, or a window would evaluate them several times
/// for one row.
fn with_volatile_values(input: LogicalPlan, calls: &mut [WindowFunction]) -> Result<LogicalPlan> {
    let mut values = Vec::new();
    for (position, WindowFunction { params, .. }) in calls.iter_mut().enumerate() {
        let order = params.order_by.iter_mut().map(|it| &mut it.expr);
        let keys = params.partition_by.iter_mut().chain(order).enumerate();
        let arguments = params.args.iter_mut().chain(params.filter.as_deref_mut()).enumerate();
        let named = (keys.map(|(at, it)| (format!("#key {at}"), it)))
            .chain(arguments.map(|(at, it)| (format!("#argument {position}.{at}"), it)));
        for (name, expr) in named.filter(|(_, it)| it.is_volatile()) {
            let value = checked(&replace(expr, ident(&name)), input.schema())?;
            values.push((name, value));
        }
    }
    if values.is_empty() {
        return Ok(input);
    }
    let columns = input.schema().columns().into_iter().map(Expr::Column);
    let values = values.into_iter().unique_by(|(name, _)| name.clone());
    project(input, columns.chain(values.map(|(name, value)| value.alias(name))))
}
