//! Calls of window functions, named windows, and frames.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Expr, SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition, lit,
};
use datafusion::sql::sqlparser::ast::{self, Ident, NamedWindowExpr, WindowSpec, WindowType};
use itertools::Itertools;
use tributary_functions::time::{interval_length, is_instant};
use tributary_functions::window::{Exclusion, excluding};
use tributary_ir::column;

use super::Binder;
use super::frame::{Clause, Step};
use super::function::Call;
use super::order::Keyed;
use super::types::{INTERVAL, TIMESTAMP, is_date, is_span, type_name};
use crate::parse::extensions::split_window_name;
use crate::spelling::{defined, matches};
use crate::{Error, Result, SqlState};

const UNBOUNDED: ScalarValue = ScalarValue::UInt64(None);

/// Whether two calls have the same partitions and order.
pub(super) fn same_window(a: &Expr, b: &Expr) -> bool {
    let (Expr::WindowFunction(a), Expr::WindowFunction(b)) = (a, b) else { return false };
    a.params.partition_by == b.params.partition_by && a.params.order_by == b.params.order_by
}

fn invalid(message: impl std::fmt::Display) -> Error {
    Error::new(SqlState::WindowingError, message)
}

impl Binder<'_, '_> {
    pub(super) fn window_call(
        &mut self,
        name: &str,
        call: Call,
        window: WindowType,
    ) -> Result<Expr> {
        self.frame().clause.check_window()?;
        let (call, keyed) =
            self.in_clause(Clause::WindowCall, |it| it.window_function(name, call, window))?;
        let result = self.result_of(call, |it, call| it.windowed(name, call))?;
        keyed.value(result)
    }

    /// The column that is computed for a call.
    fn windowed(&mut self, name: &str, call: Expr) -> Result<Expr> {
        let known = self.frame().waiting.iter().find_map(|step| match step {
            Step::Window((result, known)) if *known == call && !call.is_volatile() => {
                Some(Arc::clone(result))
            }
            _ => None,
        });
        let result = match known {
            Some(result) => result,
            None => {
                let result = self.attribute_for(name, &call)?;
                self.frame().waiting.push(Step::Window((Arc::clone(&result), call)));
                result
            }
        };
        Ok(column(&result))
    }

    fn window_function(
        &mut self,
        name: &str,
        call: Call,
        window: WindowType,
    ) -> Result<(Expr, Keyed)> {
        let session = self.context.session;
        let mut function =
            match (session.window_functions().get(name), session.aggregate_functions().get(name)) {
                (Some(function), _) => WindowFunctionDefinition::WindowUDF(Arc::clone(function)),
                (_, Some(function)) => WindowFunctionDefinition::AggregateUDF(Arc::clone(function)),
                _ if session.scalar_functions().contains_key(name) => {
                    return Err(invalid(format!(
                        "{name} is neither a window function nor an aggregate"
                    )));
                }
                _ => return Err(self.unknown_function(name)),
            };
        if !call.order.is_empty() || !call.within_group.is_empty() {
            return Err(Error::unsupported("ORDER BY among the arguments of a window function"));
        }
        let mut arguments = self.arguments(name, &function.signature(), call.arguments)?;
        if let WindowFunctionDefinition::AggregateUDF(aggregate) = &mut function {
            *aggregate = self.aggregate_for(aggregate, &mut arguments)?;
        }
        let keyed = self.key_arguments(name, call.is_distinct, &mut arguments)?;
        self.fit_arguments(name, &mut arguments)?;
        let Expr::WindowFunction(mut bound) =
            self.typed(WindowFunction::new(function, arguments).into())?
        else {
            return Err(self.unknown_function(name));
        };
        let params = &mut bound.params;
        params.filter =
            call.filter.map(|it| self.condition(it, "FILTER")).transpose()?.map(Box::new);
        (params.distinct, params.null_treatment) =
            (call.is_distinct, call.null_treatment.map(Into::into));

        let known = self.frame().named_windows.len();
        let (spec, exclusion) = match window {
            WindowType::NamedWindow(name) => self.named_window(&name, known)?,
            WindowType::WindowSpec(spec) => self.extended(spec, known)?,
        };
        let partition = self.exprs(spec.partition_by)?.into_iter();
        params.partition_by = partition.map(|it| self.equatable(it)).try_collect()?;
        params.order_by = self.sort_exprs(spec.order_by, Self::expr)?;
        params.window_frame = self.window_frame(spec.window_frame, &mut params.order_by)?;
        for key in &mut params.order_by {
            key.expr = self.comparable(std::mem::take(&mut key.expr))?;
        }
        let call = match exclusion {
            Some(exclusion) => excluding(*bound, exclusion)?,
            None => Expr::WindowFunction(bound),
        };
        Ok((call, keyed))
    }

    /// Casts offsets and counts to 64-bit integers, and the value and default of `lag` to one type.
    fn fit_arguments(&mut self, name: &str, arguments: &mut [Expr]) -> Result<()> {
        let convert = |binder: &mut Self, it: &mut Expr, to: &DataType| {
            *it = binder.cast(std::mem::take(it), to)?;
            Ok::<_, Error>(())
        };
        if let ("lag" | "lead", [value, _, default]) = (name, &mut *arguments) {
            let own = self.type_of(value)?;
            let fits = |it: &ScalarValue| {
                it.cast_to(&own)
                    .and_then(|cast| cast.cast_to(&it.data_type()))
                    .is_ok_and(|back| back == *it)
            };
            let common = match default.as_literal() {
                Some(literal) if !own.is_null() && fits(literal) => own,
                _ => self.common_type(&[value.clone(), default.clone()], name)?,
            };
            convert(self, value, &common)?;
            convert(self, default, &common)?;
        }
        match (name, arguments) {
            ("lag" | "lead" | "nth_value", [_, count, ..]) | ("ntile", [count]) => {
                convert(self, count, &DataType::Int64)
            }
            _ => Ok(()),
        }
    }

    /// The definition of one of the first `known` named windows.
    fn named_window(
        &mut self,
        name: &Ident,
        known: usize,
    ) -> Result<(WindowSpec, Option<Exclusion>)> {
        let windows = &self.frame().named_windows[..known];
        let Some(at) = windows.iter().position(|it| matches(name, &defined(&it.0))) else {
            let message = format!("window {name} does not exist");
            return Err(Error::new(SqlState::UndefinedObject, message).at(name.span.start));
        };
        match windows[at].1.clone() {
            NamedWindowExpr::NamedWindow(other) => self.named_window(&other, at),
            NamedWindowExpr::WindowSpec(spec) => self.extended(spec, at),
        }
    }

    /// A definition with what it inherits from the window that it names.
    fn extended(
        &mut self,
        mut spec: WindowSpec,
        known: usize,
    ) -> Result<(WindowSpec, Option<Exclusion>)> {
        let (name, exclusion) = split_window_name(spec.window_name.take());
        let Some(name) = name else { return Ok((spec, exclusion)) };
        let (base, excluded) = self.named_window(&name, known)?;
        if !spec.partition_by.is_empty() || !(spec.order_by.is_empty() || base.order_by.is_empty())
        {
            return Err(invalid(format!(
                "the PARTITION BY and ORDER BY of window {name} cannot be overridden"
            )));
        }
        let order_by = if spec.order_by.is_empty() { base.order_by } else { spec.order_by };
        Ok(match spec.window_frame {
            None => (WindowSpec { order_by, ..base }, excluded),
            window_frame => (WindowSpec { order_by, window_frame, ..base }, exclusion),
        })
    }

    fn window_frame(
        &mut self,
        written: Option<ast::WindowFrame>,
        order: &mut [SortExpr],
    ) -> Result<WindowFrame> {
        use ast::WindowFrameBound::{CurrentRow, Following, Preceding};
        let Some(ast::WindowFrame { units, start_bound, end_bound }) = written else {
            return Ok(WindowFrame::new((!order.is_empty()).then_some(false)));
        };
        let (units, end_bound) = (WindowFrameUnits::from(units), end_bound.unwrap_or(CurrentRow));
        if let (Following(None), _)
        | (_, Preceding(None))
        | (Following(_), CurrentRow | Preceding(_))
        | (CurrentRow, Preceding(_)) = (&start_bound, &end_bound)
        {
            return Err(invalid(format!("a frame cannot go from {start_bound} to {end_bound}")));
        }
        let mut offsets = Vec::new();
        for bound in [&start_bound, &end_bound] {
            if let Preceding(Some(offset)) | Following(Some(offset)) = bound {
                offsets.push(self.expr(*offset.clone())?);
            }
        }
        let offsets = match (units, &mut *order) {
            (WindowFrameUnits::Groups, []) => return Err(invalid("GROUPS needs an ORDER BY")),
            (WindowFrameUnits::Range, []) if offsets.is_empty() => {
                return Ok(WindowFrame::new(None));
            }
            _ if offsets.is_empty() => offsets,
            (WindowFrameUnits::Range, [key]) => self.distances(offsets, &mut key.expr)?,
            (WindowFrameUnits::Range, _) => {
                return Err(invalid("RANGE with an offset needs exactly one ORDER BY key"));
            }
            _ => offsets.into_iter().map(|it| self.cast(it, &DataType::Int64)).try_collect()?,
        };
        let offsets: Vec<_> = offsets.iter().map(|it| self.offset(it, units)).try_collect()?;
        let mut offsets = offsets.into_iter();
        let [start, end] = [start_bound, end_bound].map(|bound| match bound {
            CurrentRow => WindowFrameBound::CurrentRow,
            Preceding(it) => {
                WindowFrameBound::Preceding(it.and_then(|_| offsets.next()).unwrap_or(UNBOUNDED))
            }
            Following(it) => {
                WindowFrameBound::Following(it.and_then(|_| offsets.next()).unwrap_or(UNBOUNDED))
            }
        });
        Ok(WindowFrame::new_bounds(units, start, end))
    }

    /// Casts the offsets and the key of a `RANGE` frame to types that can be added.
    fn distances(&mut self, offsets: Vec<Expr>, key: &mut Expr) -> Result<Vec<Expr>> {
        let own = self.type_of(key)?;
        let (of_key, of_offsets) = match own {
            _ if own.is_numeric() => {
                let common =
                    self.common_type(&[std::slice::from_ref(key), &offsets].concat(), "RANGE")?;
                (common.clone(), common)
            }
            _ if is_date(&own) => (TIMESTAMP, INTERVAL),
            DataType::Timestamp(unit, _) if is_instant(&own) => {
                (self.context.time_zone.own_type(unit), INTERVAL)
            }
            DataType::Timestamp(..) | DataType::Time32(_) | DataType::Time64(_) => (own, INTERVAL),
            _ if is_span(&own) => (INTERVAL, INTERVAL),
            _ => {
                return Err(Error::unsupported(format_args!(
                    "RANGE with an offset over {}",
                    type_name(&own)
                )));
            }
        };
        *key = self.cast(std::mem::take(key), &of_key)?;
        let offsets = offsets.into_iter().map(|it| self.cast(it, &of_offsets));
        offsets.map_ok(|it| if of_key == INTERVAL { interval_length(it) } else { it }).collect()
    }

    fn offset(&mut self, offset: &Expr, units: WindowFrameUnits) -> Result<ScalarValue> {
        let unfit =
            || invalid("a frame's offset must be a constant that is neither negative nor NULL");
        let value = self.constant(offset)?.filter(|it| !it.is_null()).ok_or_else(unfit)?;
        let size = self.comparable(lit(value.clone()))?;
        let size = self.constant(&size)?.ok_or_else(unfit)?;
        if size < ScalarValue::new_zero(&size.data_type())? {
            return Err(unfit());
        }
        Ok(if units == WindowFrameUnits::Range {
            value
        } else {
            value.cast_to(&DataType::UInt64)?
        })
    }
}
