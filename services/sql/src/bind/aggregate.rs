//! Calls of aggregate functions. Each call is replaced by an attribute in its expression.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::min_max::max_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDF, Expr};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr};
use tributary_ir::column;

use super::Binder;
use super::frame::{Clause, Frame, names_in};
use super::function::Call;
use super::order::Keyed;
use crate::{Error, Result, SqlState};

impl Binder<'_, '_> {
    pub(super) fn aggregate_call(
        &mut self,
        function: &Arc<AggregateUDF>,
        call: Call,
    ) -> Result<Expr> {
        let (current, steps) = (self.frames.len() - 1, self.frame().waiting.len());
        let read_before = self.innermost_read.take();
        let bound = self.in_clause(Clause::Rows("an aggregate"), |it| it.aggregate(function, call));
        // An aggregate that reads only an outer query's columns belongs to that outer query.
        let has_steps = self.frame().waiting.len() > steps;
        let level =
            self.innermost_read.filter(|_| !has_steps).map_or(current, |it| it.min(current));
        self.innermost_read = self.innermost_read.max(read_before);
        let (call, keyed) = bound?;
        if has_steps && self.reads_only_outer_rows(&call) {
            return Err(Error::unsupported("a subquery in an aggregate of an outer query"));
        }
        self.frames[level].clause.check_aggregate()?;
        if self.reads_results_of_groups(&call) {
            let message = "aggregate function calls cannot be nested; use a subquery";
            return Err(Error::new(SqlState::GroupingError, message));
        }
        let correction = lost_non_finite(&call, |it| self.type_of(it));
        let mut result = self.result_of(call, |it, call| it.aggregated(level, call))?;
        if let Some(greatest) = correction {
            let greatest = self.aggregated(level, greatest)?;
            result = result + (greatest.clone() - greatest);
        }
        keyed.value(result)
    }

    /// Whether the call, including its subqueries, reads enclosing queries but not its own query.
    fn reads_only_outer_rows(&self, call: &Expr) -> bool {
        let Some((own, outer)) = self.frames.split_last() else { return false };
        let read = own.reads_for(&names_in([call]));
        let is_read = |Frame { scope, .. }: &Frame| {
            let mut columns = scope.items.iter().flat_map(|it| &it.columns).chain(&scope.columns);
            columns.any(|it| read.contains(it.attribute.name()))
        };
        !is_read(own) && outer.iter().any(is_read)
    }

    /// The column that the query at `level` computes for a call.
    fn aggregated(&mut self, level: usize, call: Expr) -> Result<Expr> {
        let aggregates = &self.frames[level].aggregates;
        if let Some((known, _)) = aggregates.iter().find(|it| it.1 == call && !call.is_volatile()) {
            return Ok(column(known));
        }
        let name = if let Expr::AggregateFunction(it) = &call { it.func.name() } else { "" };
        let result = self.attribute_for(name, &call)?;
        self.frames[level].aggregates.push((Arc::clone(&result), call));
        Ok(column(&result))
    }

    fn aggregate(&mut self, function: &Arc<AggregateUDF>, mut call: Call) -> Result<(Expr, Keyed)> {
        let name = function.name();
        if call.null_treatment.is_some() && !function.supports_null_handling_clause() {
            return Err(Error::unsupported(format_args!(
                "IGNORE NULLS or RESPECT NULLS with {name}"
            )));
        }
        if function.supports_within_group_clause() {
            if call.within_group.is_empty() && !call.order.is_empty() {
                call.arguments.drain(..usize::from(call.arguments.len() > 1));
            } else {
                call.order = std::mem::take(&mut call.within_group);
            }
            let sorted = call
                .order
                .iter()
                .map(|it| FunctionArg::Unnamed(FunctionArgExpr::Expr(it.expr.clone())));
            call.arguments.splice(0..0, sorted);
        } else if !call.within_group.is_empty() {
            return Err(Error::unsupported(format_args!("WITHIN GROUP with {name}")));
        }
        // `count(DISTINCT t)` must compare the values of whole rows, so it is not bound like a
        // plain `count`.
        let counts = if call.is_distinct && name == "count" { "count distinct" } else { name };
        let mut arguments = self.arguments(counts, function.signature(), call.arguments)?;
        let function = &self.aggregate_for(function, &mut arguments)?;
        let written = arguments.clone();
        let keyed = self.key_arguments(name, call.is_distinct, &mut arguments)?;
        let written_order = self.sort_exprs(call.order, Self::expr)?;
        let filter = call.filter.map(|it| self.condition(it, "FILTER")).transpose()?.map(Box::new);
        let null_treatment = call.null_treatment.map(Into::into);

        let plain = AggregateFunction::new_udf(
            Arc::clone(function),
            arguments,
            call.is_distinct,
            None,
            Vec::new(),
            null_treatment,
        );
        let mut bound = self.typed(Expr::AggregateFunction(plain))?;
        if let Expr::AggregateFunction(AggregateFunction { params, .. }) = &mut bound {
            for key in written_order {
                // With DISTINCT, an aggregate can be sorted only by its own argument.
                let argument =
                    written.iter().position(|it| *it == key.expr).filter(|_| call.is_distinct);
                params.order_by.push(match argument {
                    Some(at) => key.with_expr(params.args[at].clone()),
                    None if call.is_distinct => {
                        let message = "in an aggregate with DISTINCT, ORDER BY expressions must be its arguments";
                        return Err(Error::new(SqlState::InvalidColumnReference, message));
                    }
                    None => key.with_expr(self.comparable(key.expr.clone())?),
                });
            }
            params.filter = filter;
        }
        Ok((bound, keyed))
    }

    /// `GROUPING(…)`. Its value is filled in once `GROUP BY` is bound.
    pub(super) fn grouping(&mut self, written: Vec<ast::Expr>) -> Result<Expr> {
        self.frame().clause.check_aggregate()?;
        let arguments = self.in_clause(Clause::Rows("GROUPING"), |it| it.exprs(written))?;
        if let Some((known, _)) = self.frame().groupings.iter().find(|it| it.1 == arguments) {
            return Ok(column(known));
        }
        let result = self.context.attributes.fresh("grouping", &DataType::Int32);
        self.frame().groupings.push((Arc::clone(&result), arguments));
        Ok(column(&result))
    }
}

/// DataFusion's `var_pop` of a single float is 0, even for NaN or infinity. Returns the `max` of
/// the same values as a correction: `max - max` is NaN in exactly those cases.
fn lost_non_finite(call: &Expr, type_of: impl Fn(&Expr) -> Result<DataType>) -> Option<Expr> {
    let Expr::AggregateFunction(AggregateFunction { func, params }) = call else { return None };
    let value = match params.args.first()? {
        Expr::Cast(cast) if type_of(&cast.expr).ok()?.is_numeric() => &cast.expr,
        other => other,
    };
    let applies =
        matches!(func.name(), "var_pop" | "stddev_pop") && type_of(value).ok()?.is_floating();
    applies.then(|| {
        Expr::AggregateFunction(AggregateFunction { func: max_udaf(), params: params.clone() })
    })
}
