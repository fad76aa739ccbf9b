//! Writes aggregate functions.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::{AggregateFunction, AggregateFunctionParams, Sort};
use itertools::Itertools;

use super::expression::{Expressions, alike};
use super::{AggregateCall, CollectingCall, Term};
use crate::{Exact, Refusal};

/// What an aggregate has in common with the same function over a window.
pub(super) struct Call<'a> {
    pub(super) name: &'a str,
    pub(super) arguments: &'a [Expr],
    pub(super) distinct: bool,
    pub(super) filter: Option<&'a Expr>,
    pub(super) over: &'a str,
}

impl Expressions<'_> {
    pub(super) fn aggregate(self, expr: &Expr, returns: &DataType) -> Exact<Term> {
        let Expr::AggregateFunction(AggregateFunction { func, params }) = expr else {
            return Err(Refusal::inexact(expr.variant_name()));
        };
        if params.null_treatment.is_some() {
            return Err(Refusal::inexact("IGNORE NULLS or RESPECT NULLS"));
        }
        if !params.order_by.is_empty() || params.args.len() > 1 || func.name() == "array_agg" {
            return self.collect(func.name(), params, returns);
        }
        let call = Call {
            name: func.name(),
            arguments: &params.args,
            distinct: params.distinct,
            filter: params.filter.as_deref(),
            over: "",
        };
        Ok(Term::computed(self.call(&call, returns)?, returns))
    }

    pub(super) fn call(self, call: &Call<'_>, returns: &DataType) -> Exact {
        let [argument] = call.arguments else { return Err(Refusal::inexact(call.name)) };
        let mut argument = self.term(argument)?;
        if let Some(filter) = call.filter {
            let (values, like) = alike(self.dialect, &[&argument], &argument.data_type)?;
            let sql = format!("(CASE WHEN {} THEN {} END)", self.value(filter)?, values.concat());
            argument = Term { sql, ..like };
        }
        let Call { name, distinct, over, .. } = *call;
        let call = AggregateCall { name, distinct, argument: &argument, over, returns };
        match name {
            "count" if distinct => Ok(call.apply("count", &self.dialect.counted(&argument)?)),
            "count" if argument.constant.as_ref().is_some_and(|it| !it.is_null()) => {
                Ok(call.apply("count", "*"))
            }
            "count" => Ok(call.apply("count", &self.dialect.nullable(&argument)?)),
            "min" | "max" if self.dialect.supports_min_max(&argument.data_type) => {
                Ok(call.apply(name, &self.dialect.ordered(&argument)?))
            }
            _ => self.dialect.aggregate(&call),
        }
    }

    fn collect(self, name: &str, call: &AggregateFunctionParams, of: &DataType) -> Exact<Term> {
        let arguments: Vec<Term> = call.args.iter().map(|it| self.term(it)).try_collect()?;
        let key = |key: &Sort| {
            let term = self.term(&key.expr)?;
            let sorted = match call.distinct {
                true => self.dialect.ordered(&term)?,
                false => self.dialect.sorted(&term)?,
            };
            Ok(self.dialect.sort_key(&sorted, key.asc, key.nulls_first))
        };
        let keys: Vec<String> = call.order_by.iter().map(key).try_collect()?;
        let order = if keys.is_empty() { "" } else { &format!(" ORDER BY {}", keys.join(", ")) };
        let filter = call.filter.as_deref().map(|it| self.value(it)).transpose()?;
        let filter = &filter.map(|it| format!(" FILTER (WHERE {it})")).unwrap_or_default();
        let (distinct, arguments) = (call.distinct, &arguments);
        self.dialect.collect(&CollectingCall {
            name,
            distinct,
            arguments,
            order,
            filter,
            returns: of,
        })
    }
}
