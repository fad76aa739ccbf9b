//! Writes window functions.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::{Sort, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{Expr, WindowFrameBound, WindowFrameUnits};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;

use super::expression::{Expressions, alike};
use super::functions::Call;
use super::{Term, WindowSupport};
use crate::{Exact, Refusal};

impl Expressions<'_> {
    pub(super) fn window(self, expr: &Expr, returns: &DataType) -> Exact<Term> {
        use WindowSupport::{Basic, Full, Ranking};
        let Expr::WindowFunction(window) = expr else {
            return Err(Refusal::inexact(expr.variant_name()));
        };
        let WindowFunction { fun, params } = window.as_ref();
        let (name, arguments) = (fun.name(), params.args.as_slice());
        let (needed, has_frame) = match (name, arguments) {
            ("row_number" | "rank" | "dense_rank", _) => (Ranking, false),
            ("lag" | "lead", [_]) => (Basic, false),
            ("lag" | "lead" | "ntile" | "percent_rank" | "cume_dist", _) => (Full, false),
            ("nth_value", _) => (Full, true),
            _ => (Basic, true),
        };
        if self.dialect.windows() < needed || params.distinct || params.null_treatment.is_some() {
            return Err(Refusal::inexact("this window function"));
        }
        // MariaDB refuses a frame where it has no effect.
        let over = self.over(params, has_frame)?;
        let sql = match (name, arguments) {
            ("row_number" | "rank" | "dense_rank" | "percent_rank" | "cume_dist", []) => {
                format!("{name}(){over}")
            }
            ("ntile", [count]) => format!("ntile({}){over}", self.count(count, 1)?),
            ("lag" | "lead" | "first_value" | "last_value" | "nth_value", [value, rest @ ..]) => {
                return self.neighbour(name, self.term(value)?, rest, &over);
            }
            _ => {
                let filter = params.filter.as_deref();
                self.call(&Call { name, arguments, distinct: false, filter, over: &over }, returns)?
            }
        };
        Ok(Term::computed(sql, returns))
    }

    /// A function that gives another row's value. `rest` are its offset and its default.
    fn neighbour(self, name: &str, value: Term, rest: &[Expr], over: &str) -> Exact<Term> {
        let of = &value.data_type;
        let default = rest.get(1).map(|default| {
            let written = default.as_literal().ok_or_else(|| Refusal::inexact("this default"))?;
            let is_same =
                |it: &ScalarValue| it.cast_to(&written.data_type()).is_ok_and(|it| it == *written);
            let typed = written.cast_to(of).ok().filter(|it| written.is_null() || is_same(it));
            self.constant(&typed.ok_or_else(|| Refusal::inexact("this default"))?)
        });
        let default = default.transpose()?;
        let terms = std::iter::once(&value).chain(&default).collect_vec();
        let (mut arguments, like) = alike(self.dialect, &terms, of)?;
        if let Some(offset) = rest.first() {
            arguments.insert(1, self.count(offset, i64::from(name == "nth_value"))?.to_string());
        }
        Ok(Term { sql: format!("{name}({}){over}", arguments.join(", ")), ..like })
    }

    fn count(self, count: &Expr, least: i64) -> Exact<i64> {
        let count = self.term(count)?.as_integer().filter(|it| (least..1 << 31).contains(it));
        count.ok_or_else(|| Refusal::inexact("a window function with this count"))
    }

    fn over(self, call: &WindowFunctionParams, has_frame: bool) -> Exact {
        let mut clauses = Vec::new();
        if !call.partition_by.is_empty() {
            let key = |expr| self.dialect.grouped(&self.window_key(expr)?);
            let keys: Vec<String> = call.partition_by.iter().map(key).try_collect()?;
            clauses.push(format!("PARTITION BY {}", keys.join(", ")));
        }
        if !call.order_by.is_empty() {
            let key = |key: &Sort| {
                let sorted = self.dialect.sorted(&self.window_key(&key.expr)?)?;
                Ok(self.dialect.sort_key(&sorted, key.asc, key.nulls_first))
            };
            let keys: Vec<String> = call.order_by.iter().map(key).try_collect()?;
            clauses.push(format!("ORDER BY {}", keys.join(", ")));
        }
        if has_frame {
            let frame = &call.window_frame;
            let (start, end) =
                (self.bound(call, &frame.start_bound)?, self.bound(call, &frame.end_bound)?);
            clauses.push(format!("{} BETWEEN {start} AND {end}", frame.units));
        }
        Ok(format!(" OVER ({})", clauses.join(" ")))
    }

    /// Some engines find partitions and peers by the bits of a float, which tells 0 from -0.
    fn window_key(self, expr: &Expr) -> Exact<Term> {
        let term = self.term(expr)?;
        if term.data_type.is_floating() && self.dialect.windows() < WindowSupport::Full {
            return Err(Refusal::inexact("a window by a floating-point key"));
        }
        Ok(term)
    }

    fn bound(self, call: &WindowFunctionParams, bound: &WindowFrameBound) -> Exact {
        use WindowFrameUnits::{Groups, Range, Rows};
        let (offset, direction) = match bound {
            WindowFrameBound::CurrentRow => return Ok("CURRENT ROW".to_owned()),
            WindowFrameBound::Preceding(offset) => (offset, "PRECEDING"),
            WindowFrameBound::Following(offset) => (offset, "FOLLOWING"),
        };
        let is_full = self.dialect.windows() == WindowSupport::Full;
        let key = match call.order_by.as_slice() {
            [key] if is_full => Some(self.type_of(&key.expr)?),
            _ => None,
        };
        let is_time = matches!(key, Some(DataType::Date32 | DataType::Timestamp(..)));
        match (call.window_frame.units, offset) {
            (Groups, _) if !is_full || call.order_by.is_empty() => {
                Err(Refusal::inexact("a GROUPS frame"))
            }
            _ if offset.is_null() => Ok(format!("UNBOUNDED {direction}")),
            (Rows | Groups, ScalarValue::UInt64(Some(rows))) if *rows < 1 << 31 => {
                Ok(format!("{rows} {direction}"))
            }
            (Range, ScalarValue::IntervalMonthDayNano(Some(span)))
                if is_time && span.months >= 0 && span.days >= 0 && span.nanoseconds >= 0 =>
            {
                Ok(format!("{} {direction}", self.dialect.literal(offset)?))
            }
            (Range, _)
                if key.is_some_and(|it| it.is_signed_integer())
                    && let Some(count @ 0..0x8000_0000) = self.constant(offset)?.as_integer() =>
            {
                Ok(format!("{count} {direction}"))
            }
            _ => Err(Refusal::inexact("a frame with this offset")),
        }
    }
}
