//! The SQL that Hive, Impala and Spark compute exactly as we do.
//!
//! Hive and Impala only filter, group and limit. Floats are never compared there, since the three
//! disagree on NaN and on -0.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Operator as BinaryOperator;
use datafusion::scalar::ScalarValue;
use tributary_catalog::Semantics;
use tributary_connector_common::limited::{Limited, has_one_key_at_most, is_basic};
use tributary_crds::HiveDialect;
use tributary_ir::sql::{
    AggregateCall, Feature, LikePart, SqlDialect, Term, is_lossless, plain_text, quoted,
};
use tributary_ir::{Dialect, Exact, Operator, Refusal};

/// Above this a server rounds a decimal to make it fit.
const MAX_DIGITS: u8 = 38;

pub(crate) fn choose(dialect: HiveDialect) -> Arc<dyn Dialect> {
    let allows: fn(&Operator) -> bool = match dialect {
        HiveDialect::Spark => has_one_key_at_most,
        _ => |operator| is_basic(operator) || matches!(operator, Operator::Aggregate(_)),
    };
    Arc::new(Limited { dialect: HiveSql { is_spark: dialect == HiveDialect::Spark }, allows })
}

/// What the SQL written here relies on, whatever the server's own defaults are.
pub(crate) fn session_settings(dialect: HiveDialect) -> &'static [&'static str] {
    match dialect {
        HiveDialect::Spark => &[
            "SET spark.sql.session.timeZone=UTC",
            "SET spark.sql.datetime.java8API.enabled=true",
            "SET spark.sql.ansi.enabled=true",
            "SET spark.sql.parser.escapedStringLiterals=false",
        ],
        HiveDialect::Hive | HiveDialect::Impala => &[],
    }
}

struct HiveSql {
    is_spark: bool,
}

/// A doubled quote is two strings there, and `${` starts a variable even inside one.
fn string(text: &str) -> String {
    let mut literal = String::from("'");
    for character in text.chars() {
        match character {
            '\\' | '\'' => literal.extend(['\\', character]),
            '$' | ';' | '\0'..' ' => drop(write!(literal, "\\{:03o}", character as u8)),
            _ => literal.push(character),
        }
    }
    literal + "'"
}

fn type_name(data_type: &DataType) -> Exact {
    Ok(match data_type {
        DataType::Boolean => "BOOLEAN".into(),
        DataType::Int8 => "TINYINT".into(),
        DataType::Int16 => "SMALLINT".into(),
        DataType::Int32 => "INT".into(),
        DataType::Int64 => "BIGINT".into(),
        DataType::Date32 => "DATE".into(),
        DataType::Decimal128(precision, scale @ 0..) => format!("DECIMAL({precision},{scale})"),
        text if text.is_string() => "STRING".into(),
        other => return Err(Refusal::inexact(other)),
    })
}

/// Only Spark's instants: Hive's timestamps have nanoseconds, and depend on the server's zone.
fn is_instant(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(_, Some(_)))
}

/// Whether a result of this type was not cut down to fit, here or there.
fn has_room(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Decimal128(precision, _) if *precision < MAX_DIGITS)
}

impl SqlDialect for HiveSql {
    fn identifier(&self, name: &str) -> String {
        quoted(name, '`')
    }

    fn supports(&self, feature: Feature) -> bool {
        feature == Feature::FullJoin
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        let data_type = value.data_type();
        if value.is_null() {
            return Ok(format!("CAST(NULL AS {})", type_name(&data_type)?));
        }
        let text = plain_text(value)?;
        // Before that year, some versions count days in the Julian calendar.
        let is_gregorian = text.as_str() >= "1583";
        Ok(match &data_type {
            DataType::Boolean => text,
            DataType::Date32 if is_gregorian => format!("DATE '{text}'"),
            DataType::Decimal128(..) => format!("CAST('{text}' AS {})", type_name(&data_type)?),
            // The digits of the least bigint are out of range until they have their sign.
            DataType::Int64 if text == i64::MIN.to_string() => format!("CAST('{text}' AS BIGINT)"),
            _ if data_type.is_signed_integer() => text,
            _ if data_type.is_string() => string(&text),
            _ if is_instant(&data_type) && is_gregorian => format!("TIMESTAMP '{text}'"),
            _ => return Err(Refusal::inexact(format_args!("this {data_type} literal"))),
        })
    }

    fn value(&self, term: &Term) -> Exact {
        // Computed text has no collation, because collated columns take part in no expression.
        match term.semantics {
            Semantics::Exact | Semantics::LooselyEqual if is_instant(&term.data_type) => {}
            Semantics::Exact | Semantics::LooselyEqual => drop(type_name(&term.data_type)?),
            _ => return Err(Refusal::inexact("comparing a column of this type")),
        }
        Ok(term.sql.clone())
    }

    fn ordered(&self, term: &Term) -> Exact {
        // In places Hive sorts text as Java does, by UTF-16.
        match term.data_type.is_string() && !self.is_spark {
            true => Err(Refusal::inexact("the order of text")),
            false => self.value(term),
        }
    }

    fn output(&self, term: &Term) -> String {
        match term.semantics {
            // Spark puts quotes around text that still has a collation.
            Semantics::Padded if self.is_spark => format!("rtrim(string(binary({})))", term.sql),
            Semantics::LocaleOrdered => format!("string(binary({}))", term.sql),
            Semantics::Padded => format!("rtrim({})", term.sql),
            Semantics::AsText => format!("CAST({} AS STRING)", term.sql),
            _ => term.sql.clone(),
        }
    }

    fn not_distinct(&self, left: &Term, right: &Term) -> Exact {
        Ok(format!("({} <=> {})", self.value(left)?, self.value(right)?))
    }

    fn cast(&self, term: &Term, to: &DataType) -> Exact {
        match to.is_numeric() && is_lossless(&term.data_type, to) {
            true => Ok(format!("CAST({} AS {})", self.value(term)?, type_name(to)?)),
            false => Err(Refusal::inexact(format_args!("a cast from {} to {to}", term.data_type))),
        }
    }

    /// Only Spark fails on an overflow. The others give NULL, or wrap around.
    fn arithmetic(
        &self,
        op: BinaryOperator,
        left: &Term,
        right: &Term,
        returns: &DataType,
    ) -> Exact {
        use BinaryOperator::{Minus, Multiply, Plus};
        let is_safe = returns.is_signed_integer() || has_room(returns);
        if !(self.is_spark && matches!(op, Plus | Minus | Multiply) && is_safe) {
            return Err(Refusal::inexact(format_args!("{op} on {}", left.data_type)));
        }
        // A bare integer would be an INT, whatever its type is here.
        let operand = |term: &Term| match term.constant.is_some() && term.data_type.is_integer() {
            true => Ok(format!("CAST({} AS {})", term.sql, type_name(&term.data_type)?)),
            false => self.value(term),
        };
        Ok(format!("({} {op} {})", operand(left)?, operand(right)?))
    }

    fn like(&self, text: &Term, pattern: &[LikePart]) -> Exact {
        match self.is_spark {
            true => {
                let pattern = self.literal(&LikePart::pattern(pattern, '\\').into())?;
                Ok(format!("({} LIKE {pattern})", self.value(text)?))
            }
            false => Err(Refusal::inexact("LIKE")),
        }
    }

    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        let narrowest = &call.argument.narrowest().data_type;
        let cannot_overflow = has_room(call.returns)
            || matches!(narrowest, DataType::Int8 | DataType::Int16 | DataType::Int32);
        match call.name == "sum" && (self.is_spark || cannot_overflow) {
            true => Ok(call.apply("sum", &self.value(call.argument)?)),
            false => Err(call.refused()),
        }
    }

    fn limit(&self, skip: usize, fetch: usize) -> Exact {
        match (skip, i32::try_from(fetch)) {
            (0, Ok(fetch)) => Ok(format!("LIMIT {fetch}")),
            _ => Err(Refusal::inexact("an offset, or a limit this large,")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::string;

    #[test]
    fn text_stays_text() {
        assert_eq!(string("it's \\ ${x};\né"), r"'it\'s \\ \044{x}\073\012é'");
    }
}
