//! Writes the session's time zone into each cast, operator and call whose result depends on it.
//!
//! With `timezone = 'Asia/Tokyo'`, `paid + INTERVAL '1 month'` becomes `date_add(paid, INTERVAL '1
//! month', 'Asia/Tokyo')`. No expression changes its type. In UTC, expressions are left unchanged,
//! so sources can run them.

use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, cast};
use itertools::Itertools;
use tributary_functions::time::{SessionZone, is_instant, is_part_of_clock};

use super::time::unwiden;
use super::types::{is_date, is_span};
use crate::Context;

impl Context<'_> {
    /// This comes just before [`super::with_sql_meaning`].
    pub(crate) fn with_time_meaning(&self, expr: Expr) -> Result<Expr> {
        Ok(expr.transform_up(|part| self.in_zone(part).map(Transformed::yes))?.data)
    }

    fn in_zone(&self, mut expr: Expr) -> Result<Expr> {
        unwiden(&mut expr);
        let zone = self.time_zone;
        let rewritten = match &mut expr {
            Expr::TryCast(it) => {
                let from = self.attributes.type_of(&it.expr)?;
                zone.try_cast(&mut it.expr, &from, it.field.data_type())?
            }
            _ if zone.is_utc() => None,
            Expr::Cast(it) => {
                let (from, to) = (self.attributes.type_of(&it.expr)?, it.field.data_type());
                zone.changes_cast(&from, to)
                    .then(|| zone.cast(take(&mut it.expr), &from, to))
                    .transpose()?
            }
            Expr::BinaryExpr(it) if matches!(it.op, Operator::Plus | Operator::Minus) => {
                self.sum(it)?
            }
            Expr::ScalarFunction(call) => self.call(call)?,
            _ => None,
        };
        Ok(rewritten.unwrap_or(expr))
    }

    /// Either changes the operands in place, or consumes them and returns the operator's
    /// replacement.
    fn sum(&self, BinaryExpr { left, op, right }: &mut BinaryExpr) -> Result<Option<Expr>> {
        let of_right = self.attributes.type_of(right)?;
        if !of_right.is_temporal() {
            return Ok(None);
        }
        let (instant, span) = match self.attributes.type_of(left)? {
            of_left if is_instant(&of_left) && is_span(&of_right) => (left, right),
            of_left if is_span(&of_left) && is_instant(&of_right) => (right, left),
            of_left => {
                if is_instant(&of_left) || is_instant(&of_right) {
                    self.make_instant(left)?;
                    self.make_instant(right)?;
                }
                return Ok(None);
            }
        };
        if let Some(ScalarValue::IntervalMonthDayNano(Some(span))) = span.as_literal()
            && (span.months, span.days) == (0, 0)
        {
            return Ok(None);
        }
        let name = if *op == Operator::Plus { "date_add" } else { "date_subtract" };
        self.with_zone(name, vec![take(instant), take(span)]).map(Some)
    }

    /// Either changes the arguments in place, or consumes them and returns the call's replacement.
    fn call(&self, ScalarFunction { func, args }: &mut ScalarFunction) -> Result<Option<Expr>> {
        // Functions that build JSON, or print rows and arrays, use the zone in a timestamp's type.
        if func.name().contains("json") || matches!(func.name(), "format_array" | "print_value") {
            for argument in args.iter_mut() {
                let from = self.attributes.type_of(argument)?;
                let shown = self.shown(&from);
                if shown != from {
                    *argument = cast(take(argument), shown);
                }
            }
        }
        if !ZONED_FUNCTIONS.contains(&func.name()) {
            return Ok(None);
        }
        let own_type = self.attributes.type_of(&func.call(args.clone()))?;
        let types: Vec<_> = args.iter().map(|it| self.attributes.type_of(it)).try_collect()?;
        let is_zoned = |it: &DataType| is_instant(it) || is_date(it);
        let replacement = match (func.name(), args.as_mut_slice(), types.as_slice()) {
            ("current_date" | "current_time", [], _) => {
                let mut now = self.function("now", Vec::new())?;
                self.make_clock(&mut now)?;
                Some(now)
            }
            ("date_part", [unit, value], [_, of]) if is_instant(of) => match text(unit) {
                Some(unit) if is_part_of_clock(unit) => self.make_clock(value).map(|()| None)?,
                _ => Some(self.with_zone("date_part_in_zone", take(args))?),
            },
            ("date_trunc", [_, value], [_, of]) if is_zoned(of) => {
                self.make_instant(value)?;
                Some(self.with_zone("date_trunc", take(args))?)
            }
            ("to_char", [value, _], [of, _]) if is_zoned(of) => {
                self.make_instant(value)?;
                *value = cast(take(value), self.time_zone.own_type(unit(of)));
                None
            }
            ("to_timestamp", [_, pattern], [of, _])
                if of.is_string() && text(pattern).is_none_or(|it| !it.contains('%')) =>
            {
                Some(self.with_zone("parse_timestamp", take(args))?)
            }
            (name @ ("date_add" | "date_subtract" | "parse_timestamp"), [_, _], _)
            | (name @ "make_timestamptz", [_, _, _, _, _, _], _) => {
                Some(self.with_zone(name, take(args))?)
            }
            // A date is its first instant, which is not midnight if the clock skips that.
            ("age", moments, _)
                if types.iter().any(is_instant) || !types.iter().any(is_timestamp) =>
            {
                for moment in moments {
                    self.make_instant(moment)?;
                    self.make_clock(moment)?;
                }
                None
            }
            ("overlaps", ends, _)
                if types.iter().any(is_instant) || !types.iter().any(is_timestamp) =>
            {
                ends.chunks_exact_mut(2).try_for_each(|it| self.make_period(it)).map(|()| None)?
            }
            _ => None,
        };
        Ok(replacement.map(|it| cast(it, own_type)))
    }

    /// The type with the session's zone in each instant that it holds.
    fn shown(&self, of: &DataType) -> DataType {
        let field = |it: &FieldRef| {
            Arc::new(it.as_ref().clone().with_data_type(self.shown(it.data_type())))
        };
        match of {
            DataType::Timestamp(unit, _) if is_instant(of) => self.time_zone.own_type(*unit),
            DataType::List(element) => DataType::List(field(element)),
            DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
            other => other.clone(),
        }
    }

    /// Converts both ends of a period to instants, unless they are times of day.
    fn make_period(&self, period: &mut [Expr]) -> Result<()> {
        let [start, end] = period else { return Ok(()) };
        self.make_instant(start)?;
        if is_instant(&self.attributes.type_of(start)?) && is_span(&self.attributes.type_of(end)?) {
            *end = self.with_zone("date_add", vec![start.clone(), take(end)])?;
        }
        self.make_instant(end)
    }

    /// Turns a date or a timestamp without a zone into an instant.
    fn make_instant(&self, value: &mut Expr) -> Result<()> {
        let from = self.attributes.type_of(value)?;
        if is_date(&from) || matches!(from, DataType::Timestamp(_, None)) {
            *value = self.time_zone.cast(
                take(value),
                &from,
                &SessionZone::default().own_type(unit(&from)),
            )?;
        }
        Ok(())
    }

    /// Turns an instant into the time on the session's clock.
    fn make_clock(&self, value: &mut Expr) -> Result<()> {
        let from = self.attributes.type_of(value)?;
        if is_instant(&from) {
            *value =
                self.time_zone.cast(take(value), &from, &DataType::Timestamp(unit(&from), None))?;
        }
        Ok(())
    }

    fn with_zone(&self, name: &str, mut arguments: Vec<Expr>) -> Result<Expr> {
        arguments.push(self.time_zone.argument());
        self.function(name, arguments)
    }

    fn function(&self, name: &str, arguments: Vec<Expr>) -> Result<Expr> {
        let function = self.session.scalar_functions().get(name);
        Ok(function.ok_or_else(|| internal_datafusion_err!("no function {name}"))?.call(arguments))
    }
}

const ZONED_FUNCTIONS: [&str; 12] = [
    "age",
    "current_date",
    "current_time",
    "date_add",
    "date_part",
    "date_subtract",
    "date_trunc",
    "make_timestamptz",
    "overlaps",
    "parse_timestamp",
    "to_char",
    "to_timestamp",
];

fn text(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

fn is_timestamp(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..))
}

fn unit(moment: &DataType) -> TimeUnit {
    if let DataType::Timestamp(unit, _) = moment { *unit } else { TimeUnit::Microsecond }
}
