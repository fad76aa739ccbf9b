//! What DuckDB computes exactly as we do.
//!
//! DuckDB has its own rules for the types of literals and results, so each is cast to ours. It divides
//! decimals as floats, and by zero to NULL or infinity, so it divides only by constants.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use tributary_catalog::{Column, Semantics};
use tributary_ir::sql::{
    AggregateCall, Feature, LikePart, SqlDialect, Term, is_lossless, plain_text, quoted,
};
use tributary_ir::{Exact, Refusal};

use super::functions;
use super::types::{self, cast};

/// Up to this precision a decimal and its power of ten are both exact as doubles.
pub(super) const EXACT_IN_DOUBLE: u8 = 15;

pub(super) struct DuckDbDialect;

impl SqlDialect for DuckDbDialect {
    fn column(&self, name: String, stored: &Column) -> String {
        types::read(name, stored)
    }

    fn supports(&self, _feature: Feature) -> bool {
        true
    }

    /// It orders the operands of `AND` and `OR` by how they have fared so far.
    fn tests_from_the_left(&self) -> bool {
        false
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        let data_type = match value.data_type() {
            // `plain_text` refuses one that is finer than a microsecond.
            DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone),
            other => other,
        };
        if value.is_null() {
            return cast("NULL", &data_type);
        }
        let text = plain_text(value)?;
        match data_type {
            DataType::Timestamp(_, Some(_)) => cast(&format!("'{text}+00'"), &data_type),
            _ if data_type.is_string() => Ok(quoted(&text, '\'')),
            _ => cast(&quoted(&text, '\''), &data_type),
        }
    }

    fn value(&self, term: &Term) -> Exact {
        match term.semantics {
            _ if term.constant.is_some() => Ok(term.sql.clone()),
            Semantics::Exact => types::name(&term.data_type).map(|_| term.sql.clone()),
            Semantics::LooselyEqual => Ok(format!("({} COLLATE \"binary\")", term.sql)),
            _ => Err(Refusal::inexact(&term.data_type)),
        }
    }

    fn compares_across(&self, from: &DataType, to: &DataType) -> bool {
        match (from, to) {
            (DataType::Date32, DataType::Timestamp(_, zone)) => zone.is_none(),
            (DataType::Timestamp(_, one), DataType::Timestamp(_, other)) => one == other,
            _ => to.is_integer() || matches!(to, DataType::Decimal128(..)),
        }
    }

    fn cast(&self, term: &Term, to: &DataType) -> Exact {
        use DataType::{Boolean, Date32, Decimal128, Float32, Float64, Timestamp};
        let (from, value) = (&term.data_type, self.value(term)?);
        let is_exact = match (from, to) {
            (Date32, Timestamp(_, None)) | (Timestamp(_, None), Date32) => true,
            // Other casts of times depend on DuckDB's time zone.
            _ if from.is_temporal() => false,
            (_, Decimal128(..)) => from.is_decimal() || from.is_integer(),
            (Decimal128(..=EXACT_IN_DOUBLE, _) | Float32, Float64) => true,
            // Arrow's cast truncates. SQL's cast rounds, and arrives here as the cast of a `round`.
            (Decimal128(..) | Float64, _) if to.is_signed_integer() => {
                return cast(&format!("trunc({value})"), to);
            }
            (Boolean, _) => to.is_integer(),
            _ if from.is_integer() => to.is_integer() || to.is_floating() || to.is_string(),
            _ => is_lossless(from, to),
        };
        match is_exact {
            true => cast(&value, to),
            false => Err(Refusal::inexact(format_args!("a cast from {from} to {to}"))),
        }
    }

    fn arithmetic(&self, op: Operator, left: &Term, right: &Term, returns: &DataType) -> Exact {
        use DataType::Decimal128;
        use Operator::{Divide, Minus, Modulo, Multiply, Plus, StringConcat};
        let (a, b) = (self.value(left)?, self.value(right)?);
        let all = |test: fn(&DataType) -> bool| {
            test(returns) && test(&left.data_type) && test(&right.data_type)
        };
        let (integers, floats) = (all(DataType::is_signed_integer), all(DataType::is_floating));
        let plain = format!("({a} {op} {b})");
        match (op, &left.data_type, &right.data_type, returns) {
            (StringConcat, ..) if all(DataType::is_string) => Ok(plain),
            (Plus | Minus | Multiply, ..) if integers || floats => Ok(plain),
            (Divide, ..) if integers && right.is_safe_divisor() => Ok(format!("({a} // {b})")),
            (Modulo, ..) if integers && right.is_safe_divisor() => Ok(plain),
            (Divide, ..) if floats && right.is_safe_divisor() => Ok(plain),
            // Unless an operand is widened first, a result of over 18 digits is an overflow.
            (Plus | Minus, Decimal128(_, one), Decimal128(_, other), Decimal128(_, scale))
                if scale == one.max(other) =>
            {
                cast(&format!("{} {op} {}", cast(&a, returns)?, cast(&b, returns)?), returns)
            }
            (Multiply, Decimal128(_, one), Decimal128(_, other), Decimal128(digits, scale))
                if *scale == one + other =>
            {
                cast(&format!("{} * {b}", cast(&a, &Decimal128(*digits, *one))?), returns)
            }
            _ => Err(Refusal::inexact(format_args!("{op} on {}", left.data_type))),
        }
    }

    fn like(&self, text: &Term, pattern: &[LikePart]) -> Exact {
        let pattern = LikePart::pattern(pattern, '\\');
        // With an escape, it does not turn a pattern into a quicker test.
        let escape = if pattern.contains('\\') { " ESCAPE '\\'" } else { "" };
        Ok(format!("({} LIKE {}{escape})", self.value(text)?, self.literal(&pattern.into())?))
    }

    fn function(&self, name: &str, arguments: &[Term], returns: &DataType) -> Exact {
        cast(&functions::call(name, arguments, returns)?, returns)
    }

    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        let value = self.value(call.argument)?;
        match (call.name, call.returns) {
            ("sum", DataType::Int64 | DataType::Decimal128(..) | DataType::Float64)
            | ("bool_and" | "bool_or", _) => cast(&call.apply(call.name, &value), call.returns),
            ("avg", DataType::Float64) if call.argument.data_type == DataType::Float64 => {
                Ok(call.apply("avg", &value))
            }
            _ => Err(call.refused()),
        }
    }
}
