//! The date and time operators, functions and aggregates that depend on their operands' types.

use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{AggregateUDF, Cast, Expr, Operator, lit};
use datafusion::sql::sqlparser::ast::BinaryOperator;
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_functions::time::{SessionZone, interval_avg, is_instant};
use tributary_ir::evaluate;

use super::Binder;
use super::coerce::{is_untyped, quoted};
use super::types::{INTERVAL, TIMESTAMP, is_date, is_span};
use crate::Result;

/// The field name that marks a cast which only widens microseconds to nanoseconds.
const WIDENED: &str = "widened";

/// Some results have a nanosecond type, whose range ends in 2262. They are computed in
/// microseconds, and expressions that do not need the nanosecond type read the value before it is
/// widened.
fn widened(value: Expr, of: &DataType) -> Expr {
    let zone = if let DataType::Timestamp(_, zone) = of { zone.clone() } else { None };
    let field = Field::new(WIDENED, DataType::Timestamp(TimeUnit::Nanosecond, zone), true);
    Expr::Cast(Cast::new_from_field(Box::new(value), Arc::new(field)))
}

pub(super) fn is_widened(expr: &Expr) -> bool {
    matches!(expr, Expr::Cast(it) if it.field.name() == WIDENED)
}

/// Gives a cast or a call its operands as they were before they were [`widened`].
pub(super) fn unwiden(expr: &mut Expr) {
    let operands = match expr {
        Expr::Cast(it)
            if it.field.data_type().is_temporal() || it.field.data_type().is_string() =>
        {
            std::slice::from_mut(it.expr.as_mut())
        }
        Expr::ScalarFunction(it)
            if matches!(it.func.name(), "age" | "date_part" | "timezone" | "to_char") =>
        {
            it.args.as_mut_slice()
        }
        _ => return,
    };
    for operand in operands.iter_mut().filter(|it| is_widened(it)) {
        if let Expr::Cast(cast) = operand {
            *operand = take(&mut cast.expr);
        }
    }
}

pub(super) fn is_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Time32(_) | DataType::Time64(_))
}

/// The common timestamp type of `types`. Dates alone become `timestamptz`, as in PostgreSQL.
pub(super) fn common_timestamp(types: &[DataType]) -> DataType {
    let zones = types.iter().filter_map(|it| match it {
        DataType::Timestamp(_, zone) => Some(zone.clone()),
        _ => None,
    });
    zones
        .reduce(Option::or)
        .map_or_else(timestamptz, |it| DataType::Timestamp(TimeUnit::Microsecond, it))
}

pub(super) fn timestamptz() -> DataType {
    SessionZone::default().own_type(TimeUnit::Microsecond)
}

impl Binder<'_, '_> {
    /// Casts a time or quoted text to the type that the other operand implies. For a date and a
    /// time, returns the operator's result instead.
    pub(super) fn time_operator(
        &mut self,
        left: &mut Expr,
        op: &BinaryOperator,
        right: &mut Expr,
    ) -> Result<Option<Expr>> {
        use BinaryOperator::{Divide, Minus, Multiply, Plus};
        if !matches!(op, Plus | Minus | Multiply | Divide) {
            return Ok(None);
        }
        let (a, b) = (self.type_of(left)?, self.type_of(right)?);
        let is_timestamp = |it: &DataType| matches!(it, DataType::Timestamp(..));
        let is_duration = |it: &DataType| matches!(it, DataType::Duration(_));
        let (operand, to) = match op {
            Plus | Minus if is_date(&a) && is_time(&b) => {
                let op = if *op == Plus { Operator::Plus } else { Operator::Minus };
                return self.date_at_time(take(left), op, take(right)).map(Some);
            }
            Plus if is_time(&a) && is_date(&b) => {
                return self.date_at_time(take(right), Operator::Plus, take(left)).map(Some);
            }
            Multiply | Divide if is_time(&a) => (left, INTERVAL),
            Multiply if is_time(&b) => (right, INTERVAL),
            Multiply | Divide => return Ok(None),
            _ if (is_timestamp(&a) && is_time(&b)) || (is_time(&a) && is_duration(&b)) => {
                (right, INTERVAL)
            }
            _ if (is_time(&a) && is_timestamp(&b)) || (is_duration(&a) && is_time(&b)) => {
                (left, INTERVAL)
            }
            Plus if is_time(&a) && is_untyped(right) => (right, INTERVAL),
            _ if quoted(left).is_none() || !b.is_temporal() => return Ok(None),
            Plus if is_date(&b) => return Ok(None),
            Minus if is_timestamp(&b) => (left, common_timestamp(&[b])),
            Minus if !is_span(&b) => (left, b),
            _ => (left, INTERVAL),
        };
        *operand = self.cast(take(operand), &to)?;
        Ok(None)
    }

    fn date_at_time(&mut self, date: Expr, op: Operator, time: Expr) -> Result<Expr> {
        if self.type_of(&time)? == DataType::Time64(TimeUnit::Nanosecond) {
            return self.binary(date, op, time);
        }
        let (midnight, time) = (self.cast(date, &TIMESTAMP)?, self.cast(time, &INTERVAL)?);
        Ok(widened(self.binary(midnight, op, time)?, &TIMESTAMP))
    }

    /// The replacement for a call, if it needs a different function. May consume the arguments.
    pub(super) fn time_call(
        &mut self,
        name: &str,
        arguments: &mut Vec<Expr>,
    ) -> Result<Option<Expr>> {
        Ok(Some(match (name, arguments.as_slice()) {
            // A literal such as `INTERVAL '3' MONTH` is folded, so that it stays a literal.
            ("interval_fields", [text, ..]) if quoted(text).is_some() => {
                let session = self.context.session;
                let Some(function) = session.scalar_functions().get(name) else { return Ok(None) };
                let call = self.typed(function.call(take(arguments)))?;
                lit(evaluate(&call, session.config_options())?)
            }
            // The fields decide the unit of a bare number only in a literal.
            ("interval_fields", [text, ..]) if self.type_of(text)?.is_string() => {
                arguments[0] = self.cast(take(&mut arguments[0]), &INTERVAL)?;
                return Ok(None);
            }
            ("to_timestamp", [seconds]) if self.type_of(seconds)?.is_numeric() => {
                widened(self.call("from_epoch", take(arguments))?, &timestamptz())
            }
            ("array_to_string", [list, ..])
                if element_type(&self.type_of(list)?).is_some_and(DataType::is_temporal) =>
            {
                let texts = DataType::new_list(DataType::Utf8, true);
                arguments[0] = self.cast(take(&mut arguments[0]), &texts)?;
                return Ok(None);
            }
            ("date_bin", [_, _, _]) => return self.date_bin(arguments),
            _ => return Ok(None),
        }))
    }

    /// Leaves to DataFusion's function the cases only it handles: months, times, other units or
    /// zones.
    fn date_bin(&mut self, arguments: &mut Vec<Expr>) -> Result<Option<Expr>> {
        let types: Vec<_> = arguments.iter().map(|it| self.type_of(it)).try_collect()?;
        let is_ours = |it: &DataType| {
            *it == TIMESTAMP || *it == timestamptz() || is_date(it) || it.is_string()
        };
        let is_origin = |it: &DataType| is_ours(it) || is_instant(it) || it.is_null();
        if !is_ours(&types[1]) || !is_origin(&types[2]) {
            return Ok(None);
        }
        arguments[0] = self.cast(take(&mut arguments[0]), &INTERVAL)?;
        let common = common_timestamp(&types);
        for moment in &mut arguments[1..] {
            *moment = self.cast(take(moment), &common)?;
        }
        let has_months = matches!(
            arguments[0].as_literal(),
            Some(ScalarValue::IntervalMonthDayNano(Some(it))) if it.months != 0
        );
        if has_months {
            return Ok(None);
        }
        Ok(Some(widened(self.call("bin_start", take(arguments))?, &common)))
    }

    /// The aggregate that a name stands for with these arguments, which it may cast.
    pub(super) fn aggregate_for(
        &mut self,
        function: &Arc<AggregateUDF>,
        arguments: &mut [Expr],
    ) -> Result<Arc<AggregateUDF>> {
        let [argument] = arguments else { return Ok(Arc::clone(function)) };
        let to = match (function.name(), self.type_of(argument)?) {
            ("avg" | "sum", of) if is_time(&of) => INTERVAL,
            ("avg", of @ (INTERVAL | DataType::Duration(TimeUnit::Microsecond))) => of,
            ("bool_and" | "bool_or", _) if self.context.lineage.is_flag(argument) => {
                DataType::Boolean
            }
            _ => return Ok(Arc::clone(function)),
        };
        *argument = self.cast(take(argument), &to)?;
        Ok(if function.name() == "avg" { interval_avg() } else { Arc::clone(function) })
    }
}
