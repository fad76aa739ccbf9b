//! Literals and parameters, and the values of expressions that must be known while binding.

use datafusion::arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, parse_interval_month_day_nano_config,
};
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, i256,
};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::sqlparser::ast::{self, UnaryOperator, Value};
use itertools::Itertools;
use tributary_functions::decimal::UNSCALED;
use tributary_functions::limits::{bounded, while_planning};
use tributary_functions::text_type::{erased, has_text_type, typed};
use tributary_functions::time::{depends_on_the_clock, respelled_interval};
use tributary_ir::{evaluate, param};

use super::{Binder, check_infinities, with_sql_meaning};
use crate::{Error, Parameters, Result, SqlState};

/// What a value that binding must know may take to compute, such as that of a `LIMIT`.
const MAX_CONSTANT_BYTES: usize = 128 << 20;
const MAX_CONSTANT_STEPS: usize = 1 << 27;

/// Parses an integer if there is no point and it fits in 64 bits, else the narrowest exact decimal.
pub(super) fn number(written: &str) -> Option<ScalarValue> {
    let text = written.replace('_', "");
    if let Ok(integer) = text
        .parse::<i64>()
        .map(ScalarValue::from)
        .or_else(|_| text.parse::<u64>().map(ScalarValue::from))
    {
        return Some(integer);
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let digits = format!("{whole}{fraction}");
    let unsigned = digits.strip_prefix(['-', '+']).unwrap_or(&digits);
    if unsigned.is_empty() || !unsigned.bytes().all(|it| it.is_ascii_digit()) {
        return None;
    }
    let precision = unsigned.trim_start_matches('0').len().max(fraction.len()).max(1);
    let precision = u8::try_from(precision).ok().filter(|it| *it <= DECIMAL256_MAX_PRECISION)?;
    let scale = i8::try_from(fraction.len()).ok()?;
    Some(match precision <= DECIMAL128_MAX_PRECISION {
        true => ScalarValue::Decimal128(Some(digits.parse().ok()?), precision, scale),
        false => ScalarValue::Decimal256(Some(i256::from_string(&digits)?), precision, scale),
    })
}

fn bytes(hexadecimal: &str) -> Option<Vec<u8>> {
    let padding = "0".repeat(hexadecimal.len() % 2);
    let digits = padding.chars().chain(hexadecimal.chars()).map(|it| it.to_digit(16));
    digits.tuples().map(|(high, low)| u8::try_from(high? * 16 + low?).ok()).collect()
}

impl Binder<'_, '_> {
    pub(super) fn literal(&mut self, written: Value) -> Result<Expr> {
        self.context.is_momentary |=
            written.clone().into_string().is_some_and(|it| depends_on_the_clock(&it));
        match written {
            Value::Null => Ok(lit(ScalarValue::Null)),
            Value::Boolean(value) => Ok(lit(value)),
            Value::Number(digits, _) => number(&digits).map(lit).ok_or_else(|| {
                let message =
                    format!("a number may have at most {DECIMAL256_MAX_PRECISION} digits");
                Error::new(SqlState::NumericValueOutOfRange, message)
            }),
            Value::HexStringLiteral(digits) => bytes(&digits).map(lit).ok_or_else(|| {
                Error::new(
                    SqlState::InvalidTextRepresentation,
                    format!("{digits:?} is not hexadecimal"),
                )
            }),
            Value::SingleQuotedString(text)
            | Value::DoubleQuotedString(text)
            | Value::EscapedStringLiteral(text)
            | Value::UnicodeStringLiteral(text)
            | Value::NationalStringLiteral(text) => Ok(lit(text)),
            Value::DollarQuotedString(text) => Ok(lit(text.value)),
            Value::Placeholder(name) => self.parameter(&name),
            other => Err(Error::unsupported(format_args!("the literal {other}"))),
        }
    }

    fn parameter(&self, name: &str) -> Result<Expr> {
        let position =
            name.strip_prefix('$').and_then(|it| it.parse::<usize>().ok()?.checked_sub(1));
        let parameter = position.and_then(|at| match self.context.parameters {
            Parameters::Values(values) => values.get(at).cloned().map(lit),
            Parameters::Typed(types) => Some(param::new(at, Some(types.get(at)?.clone()))),
            Parameters::Declared(types)
                if let Some(Some(own)) = types.get(at)
                    && has_text_type(own) =>
            {
                typed(param::new(at, Some(erased(own))), own).ok()
            }
            Parameters::Untyped | Parameters::Declared(_) => {
                let known = self.context.parameter_types.get(at).and_then(Option::as_ref);
                Some(param::new(at, known.map(erased)))
            }
        });
        parameter.ok_or_else(|| Error::syntax(format!("the parameter {name} has no value")))
    }

    /// Reads text as a value of the type. A decimal keeps the places that it is written with.
    pub(crate) fn read(&self, text: &str, to: &DataType) -> Result<ScalarValue> {
        if !to.is_decimal() {
            return self.parsed(text, to);
        }
        // The point keeps a whole number from being read as an integer.
        let point = if text.contains('.') { "" } else { "." };
        let exact = number(&format!("{}{point}", text.trim()));
        exact.map_or_else(|| self.parsed(text, &UNSCALED), Ok)
    }

    pub(super) fn interval(&mut self, interval: ast::Interval) -> Result<Expr> {
        let text = match (signed_text(&interval.value), &interval) {
            (
                Some(text),
                ast::Interval {
                    leading_precision: None,
                    last_field: None,
                    fractional_seconds_precision: None,
                    leading_field,
                    ..
                },
            ) => leading_field
                .as_ref()
                .map_or_else(|| respelled_interval(&text), |field| format!("{text} {field}")),
            _ => return Err(Error::unsupported(format_args!("the interval {interval}"))),
        };
        let length = parse_interval_month_day_nano_config(
            &text,
            IntervalParseConfig::new(IntervalUnit::Second),
        )?;
        Ok(lit(ScalarValue::IntervalMonthDayNano(Some(length))))
    }

    /// The expression's value, unless it reads a row. An unbound parameter is taken as 1, and the
    /// plan is then good only for finding types.
    pub(super) fn constant(&mut self, expr: &Expr) -> Result<Option<ScalarValue>> {
        check_infinities(expr)?;
        if let Some(value) = expr.as_literal() {
            return Ok(Some(value.clone()));
        }
        if expr.any_column_refs() || expr.is_volatile() {
            return Ok(None);
        }
        self.context.is_momentary = true;
        let closed = expr.clone().transform_up(|part| {
            let Expr::Placeholder(parameter) = &part else { return Ok(Transformed::no(part)) };
            let of = parameter.field.as_ref().map(|it| it.data_type()).filter(|it| !it.is_string());
            let one = ScalarValue::new_one(of.unwrap_or(&DataType::Int64));
            let value =
                one.or_else(|_| ScalarValue::new_default(of.unwrap_or(&DataType::Int64)))?;
            Ok(Transformed::yes(lit(value)))
        })?;
        let options = self.context.session.config_options();
        let context = SimplifyContext::builder()
            .with_config_options(options.clone())
            .with_query_execution_start_time(Some(self.context.now.into()))
            .build();
        let exact = with_sql_meaning(
            self.context.with_time_meaning(closed.data)?,
            &self.context.attributes,
        )?;
        let exact = bounded(exact, &DFSchema::empty())?;
        let value = || evaluate(&ExprSimplifier::new(context).simplify(exact)?, options);
        Ok(Some(while_planning(MAX_CONSTANT_BYTES, MAX_CONSTANT_STEPS, value)?))
    }
}

fn signed_text(written: &ast::Expr) -> Option<String> {
    match written {
        ast::Expr::Value(literal) => match &literal.value {
            Value::Number(text, _) | Value::SingleQuotedString(text) => Some(text.clone()),
            _ => None,
        },
        ast::Expr::UnaryOp { op: op @ (UnaryOperator::Minus | UnaryOperator::Plus), expr } => {
            Some(format!("{op}{}", signed_text(expr)?))
        }
        _ => None,
    }
}
