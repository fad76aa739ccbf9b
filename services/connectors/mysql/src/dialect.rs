//! What MySQL computes exactly.
//!
//! Strings are compared as their UTF-8 bytes, since every collation ignores something. A comparison
//! in the column's own collation goes beside that, to find the candidates by an index.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_functions::decimal::size;
use tributary_ir::sql::{
    AggregateCall, Feature, LikePart, SqlDialect, Term, WindowSupport, equals_any, is_lossless,
    plain_text, quoted,
};
use tributary_ir::{Exact, Refusal};

use crate::types::has_date;

use crate::functions;

pub(crate) struct MysqlDialect;

/// Escaped so that it stays one literal whether or not the server reads backslashes.
pub(crate) fn string(text: &str) -> String {
    quoted(&text.replace('\\', "\\\\"), '\'')
}

impl SqlDialect for MysqlDialect {
    fn identifier(&self, name: &str) -> String {
        quoted(name, '`')
    }

    /// `HAVING` cannot repeat a computed key.
    fn supports(&self, _feature: Feature) -> bool {
        false
    }

    fn windows(&self) -> WindowSupport {
        WindowSupport::Ranking
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        let data_type = value.data_type();
        let refused = || Refusal::inexact(format_args!("this {data_type} literal"));
        Ok(match value {
            _ if !is_readable(&data_type) => return Err(refused()),
            _ if value.is_null() => "NULL".to_owned(),
            ScalarValue::Binary(Some(bytes)) => format!("x'{:02x}'", bytes.iter().format("")),
            ScalarValue::Float32(Some(number)) => self.literal(&f64::from(*number).into())?,
            ScalarValue::Date32(_) => format!("DATE '{}'", plain_text(value)?),
            _ if has_date(&data_type) => format!("TIMESTAMP '{}'", plain_text(value)?),
            _ if data_type.is_string() => string(&plain_text(value)?),
            _ if is_exact_number(&data_type) || matches!(data_type, DataType::Float64) => {
                let number = plain_text(value)?;
                if number.starts_with('-') { format!("({number})") } else { number }
            }
            ScalarValue::Boolean(_) => plain_text(value)?,
            _ => return Err(refused()),
        })
    }

    fn value(&self, term: &Term) -> Exact {
        let sql = &term.sql;
        Ok(match term.semantics {
            Semantics::Opaque => return Err(Refusal::inexact(&term.data_type)),
            Semantics::AsText => return Err(Refusal::inexact("this use of long text")),
            _ if term.data_type.is_string() => bytes(term),
            Semantics::Converted if has_date(&term.data_type) => {
                format!("(CASE WHEN month({sql}) > 0 AND dayofmonth({sql}) > 0 THEN {sql} END)")
            }
            _ => self.output(term),
        })
    }

    fn output(&self, term: &Term) -> String {
        let sql = &term.sql;
        match term.semantics {
            Semantics::AsText => format!("CONVERT({sql} USING utf8mb4)"),
            Semantics::Converted if term.data_type.is_floating() => format!("({sql} + 0e0)"),
            Semantics::Converted if term.data_type.is_integer() => {
                format!("CAST({sql} AS UNSIGNED)")
            }
            _ => sql.clone(),
        }
    }

    fn equals(&self, left: &Term, right: &[Term]) -> Exact {
        let operand = |term: &Term| match term.constant {
            Some(_) => Ok(term.sql.clone()),
            None if term.data_type.is_string() => Ok(bytes(term)),
            None => self.value(term),
        };
        let values: Vec<String> = right.iter().map(operand).try_collect()?;
        let exact = equals_any(&operand(left)?, &values);
        if !right.iter().all(|term| shares_collation(left, term)) {
            return Ok(exact);
        }
        let loose = equals_any(&left.sql, &right.iter().map(|term| term.sql.clone()).collect_vec());
        Ok(format!("({loose} AND {exact})"))
    }

    fn implied(&self, left: &Term, op: Operator, right: &Term) -> Option<String> {
        let has_zeros = |it: &Term| it.semantics == Semantics::Converted && has_date(&it.data_type);
        (has_zeros(left) || has_zeros(right)).then(|| format!("({} {op} {})", left.sql, right.sql))
    }

    fn not_distinct(&self, left: &Term, right: &Term) -> Exact {
        // MariaDB's hash join does not match two decimals that are NULL.
        if left.data_type.is_decimal() && left.constant.is_none() && right.constant.is_none() {
            return Err(Refusal::inexact("IS NOT DISTINCT FROM between decimals"));
        }
        Ok(format!("({} <=> {})", self.value(left)?, self.value(right)?))
    }

    fn compares_across(&self, from: &DataType, to: &DataType) -> bool {
        // To look in an index, MariaDB rounds -0.005 to the column's places, and then finds -0.01.
        // In an integer column, it finds 3 for 2.5.
        let places = |of| size(of).map_or(0, |(_, scale)| scale);
        if places(from) < places(to) {
            return false;
        }
        (is_exact_number(from) && is_exact_number(to)) || (has_date(from) && has_date(to))
    }

    fn cast(&self, term: &Term, to: &DataType) -> Exact {
        let (value, from) = (self.value(term)?, &term.data_type);
        let keeps_all = is_lossless(from, to) && is_readable(to);
        match (from, to) {
            (
                _,
                DataType::Decimal128(precision, scale) | DataType::Decimal256(precision, scale),
            ) if keeps_all && is_exact_number(to) => {
                Ok(format!("CAST({value} AS DECIMAL({precision}, {scale}))"))
            }
            (_, DataType::Timestamp(..)) if keeps_all => {
                Ok(format!("CAST({value} AS DATETIME(6))"))
            }
            _ if keeps_all && to.is_integer() => Ok(value),
            (DataType::Boolean, _) if to.is_integer() => Ok(value),
            (_, DataType::Boolean) if from.is_integer() => Ok(format!("({value} <> 0)")),
            // With more digits, Arrow rounds a decimal twice on its way to a double.
            (DataType::Float32 | DataType::Decimal128(..=15, 0..), DataType::Float64) => {
                Ok(format!("({value} + 0e0)"))
            }
            (_, DataType::Float64) if from.is_integer() => Ok(format!("({value} + 0e0)")),
            (DataType::Timestamp(_, zone), DataType::Date32)
                if matches!(zone.as_deref(), None | Some("+00:00")) =>
            {
                Ok(format!("CAST({value} AS DATE)"))
            }
            _ => Err(Refusal::inexact(format_args!("a cast from {from} to {to}"))),
        }
    }

    fn arithmetic(&self, op: Operator, left: &Term, right: &Term, returns: &DataType) -> Exact {
        let is_integer = returns.is_signed_integer();
        let symbol = match op {
            _ if !left.data_type.is_numeric() || !right.data_type.is_numeric() => None,
            Operator::Plus | Operator::Minus | Operator::Multiply => {
                let is_exact = returns.is_decimal() && is_exact_number(returns);
                (is_integer || is_exact || *returns == DataType::Float64).then(|| op.to_string())
            }
            // Dividing by zero gives NULL there.
            Operator::Divide if is_integer && right.is_safe_divisor() => Some("DIV".to_owned()),
            Operator::Modulo if is_integer && right.is_safe_divisor() => Some("MOD".to_owned()),
            _ => None,
        };
        let symbol = symbol.ok_or_else(|| Refusal::inexact(format_args!("{op} on {returns}")))?;
        // One unsigned operand would make a negative result an error.
        let operand = |term: &Term| match self.value(term)? {
            value if is_integer && term.constant.is_none() => {
                Ok(format!("CAST({value} AS SIGNED)"))
            }
            value => Ok(value),
        };
        let result = format!("({} {symbol} {})", operand(left)?, operand(right)?);
        // The server computes in 64 bits. Shifted up, a narrower result overflows where ours does.
        Ok(match returns.primitive_width().filter(|&bytes| is_integer && bytes < 8) {
            Some(bytes) => format!("({result} * {0} DIV {0})", 1u64 << (64 - 8 * bytes)),
            None => result,
        })
    }

    fn like(&self, text: &Term, pattern: &[LikePart]) -> Exact {
        let like = |parts| format!("LIKE {} ESCAPE '!'", string(&LikePart::pattern(parts, '!')));
        if pattern.contains(&LikePart::Character('\0')) || text.semantics == Semantics::Opaque {
            return Err(Refusal::inexact("this LIKE"));
        }
        let exact = format!("({} COLLATE utf8mb4_bin {})", characters(text), like(pattern));
        // Some collations end the range of 'ab%' before 'ab😀', so the last character is left off.
        let is_ascii = |part: &&LikePart| matches!(part, LikePart::Character(it) if it.is_ascii());
        let known = pattern.iter().take_while(is_ascii).count().saturating_sub(1);
        if known == 0 || collation(text).is_none() {
            return Ok(exact);
        }
        let prefix = [&pattern[..known], &[LikePart::AnyRun]].concat();
        Ok(format!("({} {} AND {exact})", text.sql, like(&prefix)))
    }

    fn function(&self, name: &str, arguments: &[Term], returns: &DataType) -> Exact {
        functions::call(name, arguments, returns).ok_or_else(|| Refusal::inexact(name))
    }

    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        let value = self.value(call.argument)?;
        let sum = call.apply("sum", &value);
        match (call.name, &call.argument.data_type, call.returns) {
            // A sum of integers is a decimal there. DIV makes it an integer, or fails.
            ("sum", _, DataType::Int64 | DataType::UInt64) => Ok(format!("({sum} DIV 1)")),
            ("sum", _, returns) if is_exact_number(returns) => Ok(sum),
            ("bool_and", DataType::Boolean, _) => Ok(call.apply("min", &value)),
            ("bool_or", DataType::Boolean, _) => Ok(call.apply("max", &value)),
            ("sum" | "avg", DataType::Float64, _) => Ok(call.apply(call.name, &value)),
            _ => Err(call.refused()),
        }
    }

    /// NULL is the least value there.
    fn sort_key(&self, ordered: &str, ascending: bool, nulls_first: bool) -> String {
        let direction = if ascending { "" } else { " DESC" };
        match ascending == nulls_first {
            true => format!("{ordered}{direction}"),
            false => format!("{ordered} IS NULL{direction}, {ordered}{direction}"),
        }
    }
}

/// An integer, or a decimal that the server's `DECIMAL` can hold.
pub(crate) fn is_exact_number(data_type: &DataType) -> bool {
    use DataType::{Decimal128, Decimal256};
    data_type.is_integer() || matches!(data_type, Decimal128(_, 0..=30) | Decimal256(..=65, 0..=30))
}

fn is_readable(data_type: &DataType) -> bool {
    data_type.is_string() || super::rows::decoder(data_type).is_some()
}

pub(crate) fn is_in_utc(data_type: &DataType) -> bool {
    match data_type {
        DataType::Timestamp(_, zone) => matches!(zone.as_deref(), None | Some("+00:00")),
        other => *other == DataType::Date32,
    }
}

/// A string in utf8mb4, whether it is stored in another character set or has been made bytes.
pub(crate) fn characters(text: &Term) -> String {
    format!("CONVERT({} USING utf8mb4)", text.sql)
}

fn bytes(text: &Term) -> String {
    match text.semantics {
        Semantics::Exact | Semantics::LooselyEqual => format!("CAST({} AS BINARY)", text.sql),
        _ => format!("CAST({} AS BINARY)", characters(text)),
    }
}

/// Known only for a stored column.
fn collation(text: &Term) -> Option<&str> {
    Some(text.native_type.as_deref()?.split_once(" collate ")?.1)
}

/// Whether the server can compare two strings as they are. It fails if their collations differ, or
/// if a literal has a character that the column cannot hold.
fn shares_collation(column: &Term, other: &Term) -> bool {
    // No index serves a computed string, and repeating one would double at each level of nesting.
    if !column.data_type.is_string() || column.sql.ends_with(')') {
        return false;
    }
    let (is_uuid, collation) = (column.semantics == Semantics::Uuid, collation(column));
    match other.as_text() {
        Some(literal) if column.semantics == Semantics::AsText => {
            collation.is_some() && literal.is_ascii()
        }
        Some(literal) => column.semantics == Semantics::LooselyEqual || literal.is_ascii(),
        None if is_uuid => other.semantics == Semantics::Uuid,
        None => collation.is_some() && collation == self::collation(other),
    }
}
