//! Writes aggregate and window functions.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::{AggregateFunction, Sort, WindowFunction};
use datafusion::logical_expr::{Expr, WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;

use super::expression::Expressions;
use super::{AggregateCall, Feature, Term};
use crate::{Exact, Refusal};

/// What an aggregate has in common with the same function over a window.
struct Call<'a> {
    name: &'a str,
    arguments: &'a [Expr],
    distinct: bool,
    filter: Option<&'a Expr>,
    over: &'a str,
}

impl Expressions<'_> {
    pub(super) fn aggregate(self, expr: &Expr, returns: &DataType) -> Exact<Term> {
        let Expr::AggregateFunction(AggregateFunction { func, params }) = expr else {
            return Err(Refusal::inexact(expr.variant_name()));
        };
        if !params.order_by.is_empty() || params.null_treatment.is_some() {
            return Err(Refusal::inexact("an ordered aggregate"));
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

    pub(super) fn window(self, expr: &Expr, returns: &DataType) -> Exact<Term> {
        let Expr::WindowFunction(window) = expr else {
            return Err(Refusal::inexact(expr.variant_name()));
        };
        let WindowFunction { fun, params } = window.as_ref();
        if !self.dialect.supports(Feature::Windows)
            || params.distinct
            || params.null_treatment.is_some()
        {
            return Err(Refusal::inexact("this window function"));
        }
        let over = self.over(&params.partition_by, &params.order_by, &params.window_frame)?;
        let sql = match (fun.name(), params.args.as_slice()) {
            (name @ ("row_number" | "rank" | "dense_rank"), []) => format!("{name}(){over}"),
            (name @ ("lag" | "lead" | "first_value" | "last_value"), [value]) => {
                format!("{name}({}){over}", self.value(value)?)
            }
            (name, arguments) => {
                let filter = params.filter.as_deref();
                self.call(&Call { name, arguments, distinct: false, filter, over: &over }, returns)?
            }
        };
        Ok(Term::computed(sql, returns))
    }

    fn call(self, call: &Call<'_>, returns: &DataType) -> Exact {
        let [argument] = call.arguments else { return Err(Refusal::inexact(call.name)) };
        let mut argument = self.term(argument)?;
        if let Some(filter) = call.filter {
            let value = self.dialect.value(&argument)?;
            let sql = format!("(CASE WHEN {} THEN {value} END)", self.value(filter)?);
            argument = Term::computed(sql, &argument.data_type);
        }
        let Call { name, distinct, over, .. } = *call;
        let call = AggregateCall { name, distinct, argument: &argument, over, returns };
        match name {
            "count" if !distinct && argument.constant.as_ref().is_some_and(|it| !it.is_null()) => {
                Ok(call.apply("count", "*"))
            }
            "count" => Ok(call.apply("count", &self.dialect.grouped(&argument)?)),
            "min" | "max" if self.dialect.supports_min_max(&argument.data_type) => {
                Ok(call.apply(name, &self.dialect.ordered(&argument)?))
            }
            _ => self.dialect.aggregate(&call),
        }
    }

    fn over(self, partition: &[Expr], order: &[Sort], frame: &WindowFrame) -> Exact {
        let mut clauses = Vec::new();
        if !partition.is_empty() {
            let key = |expr| self.dialect.grouped(&self.window_key(expr)?);
            let keys: Vec<String> = partition.iter().map(key).try_collect()?;
            clauses.push(format!("PARTITION BY {}", keys.join(", ")));
        }
        if !order.is_empty() {
            let key = |key: &Sort| {
                let ordered = self.dialect.ordered(&self.window_key(&key.expr)?)?;
                Ok(self.dialect.sort_key(&ordered, key.asc, key.nulls_first))
            };
            let keys: Vec<String> = order.iter().map(key).try_collect()?;
            clauses.push(format!("ORDER BY {}", keys.join(", ")));
        }
        let (start, end) = (bound(frame, &frame.start_bound)?, bound(frame, &frame.end_bound)?);
        clauses.push(format!("{} BETWEEN {start} AND {end}", frame.units));
        Ok(format!(" OVER ({})", clauses.join(" ")))
    }

    /// DataFusion finds partitions and peers by the bits of a float, which tells 0 from -0.
    fn window_key(self, expr: &Expr) -> Exact<Term> {
        let term = self.term(expr)?;
        if term.data_type.is_floating() {
            return Err(Refusal::inexact("a window by a floating-point key"));
        }
        Ok(term)
    }
}

fn bound(frame: &WindowFrame, bound: &WindowFrameBound) -> Exact {
    let (offset, direction) = match bound {
        WindowFrameBound::CurrentRow => return Ok("CURRENT ROW".to_owned()),
        WindowFrameBound::Preceding(offset) => (offset, "PRECEDING"),
        WindowFrameBound::Following(offset) => (offset, "FOLLOWING"),
    };
    match (frame.units, offset) {
        (WindowFrameUnits::Groups, _) => Err(Refusal::inexact("a GROUPS frame")),
        _ if offset.is_null() => Ok(format!("UNBOUNDED {direction}")),
        (WindowFrameUnits::Rows, ScalarValue::UInt64(Some(rows))) if *rows < 1 << 31 => {
            Ok(format!("{rows} {direction}"))
        }
        _ => Err(Refusal::inexact("a frame with this offset")),
    }
}
