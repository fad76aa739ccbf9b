//! The SQL for a Flight SQL server. The protocol says nothing of what SQL means there, so an
//! unknown server only compares integers. Another Tributary computes as we do.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::Table;
use tributary_connector_common::limited::{Limited, has_one_key_at_most, is_basic};
use tributary_functions::decimal::TO_DOUBLE;
use tributary_ir::sql::{AggregateCall, Feature, LikePart, SqlDialect, Term, plain_text, quoted};
use tributary_ir::{Dialect, Exact, Refusal};

/// Functions whose result depends on nothing but their arguments.
const FUNCTIONS: &str = "abs btrim ceil character_length coalesce concat contains_phrase \
    date_part date_trunc ends_with floor greatest least left lower lpad ltrim nullif \
    replace reverse right round rpad rtrim split_part starts_with strpos substr upper";
const AGGREGATES: &str = "avg bool_and bool_or sum";

/// The dialect for another Tributary, or for any other server.
pub fn dialect_for(is_tributary: bool) -> Arc<dyn Dialect> {
    match is_tributary {
        true => Arc::new(Limited { dialect: Tributary, allows: has_one_key_at_most }),
        false => Arc::new(Limited { dialect: Unknown, allows: is_basic }),
    }
}

/// A table's locator is its catalog.
pub(crate) fn qualified(table: &Table) -> String {
    let catalog = table.locator.iter().filter(|_| table.namespace.is_some());
    let parts = catalog.chain(&table.namespace).chain([&table.name]);
    parts.map(|part| quoted(part, '"')).join(".")
}

struct Unknown;

impl SqlDialect for Unknown {
    fn table(&self, table: &Table) -> String {
        qualified(table)
    }

    fn supports(&self, _feature: Feature) -> bool {
        false
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        match value.data_type().is_signed_integer() {
            true => plain_text(value),
            false => Err(Refusal::inexact(format_args!("a {} literal", value.data_type()))),
        }
    }

    fn value(&self, term: &Term) -> Exact {
        let is_condition = term.data_type == DataType::Boolean && term.sql.starts_with('(');
        match term.data_type.is_signed_integer() || is_condition {
            true => Ok(term.sql.clone()),
            false => Err(Refusal::inexact(format_args!("comparing {}", term.data_type))),
        }
    }

    fn not_distinct(&self, _left: &Term, _right: &Term) -> Exact {
        Err(Refusal::inexact("IS DISTINCT FROM"))
    }

    fn limit(&self, _skip: usize, fetch: usize) -> Exact {
        Ok(format!("LIMIT {fetch}"))
    }

    /// A worker has not asked who the server is, and fills in the keys that its planner chose.
    fn key_predicate(&self, terms: &[Term], keys: &[ArrayRef]) -> Exact {
        Tributary.key_predicate(terms, keys)
    }
}

struct Tributary;

fn cast(sql: &str, to: &DataType) -> String {
    format!("arrow_cast({sql}, {})", quoted(&to.to_string(), '\''))
}

/// A bare integer is 64 bits wide there, which would widen whatever is computed from it.
fn typed(term: &Term) -> String {
    match term.constant.is_some()
        && term.data_type.is_integer()
        && term.data_type != DataType::Int64
    {
        true => cast(&term.sql, &term.data_type),
        false => term.sql.clone(),
    }
}

impl SqlDialect for Tributary {
    fn table(&self, table: &Table) -> String {
        qualified(table)
    }

    fn supports(&self, _feature: Feature) -> bool {
        true
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        let data_type = value.data_type();
        if value.is_null() {
            return Ok(cast("NULL", &data_type));
        }
        let text = plain_text(value)?;
        Ok(match data_type {
            DataType::Boolean => text,
            DataType::Date32 => format!("DATE '{text}'"),
            _ if data_type.is_integer() => text,
            _ if data_type.is_string() => quoted(&text, '\''),
            _ => cast(&quoted(&text, '\''), &data_type),
        })
    }

    fn value(&self, term: &Term) -> Exact {
        match term.data_type.is_nested() {
            true => Err(Refusal::inexact(format_args!("comparing {}", term.data_type))),
            false => Ok(term.sql.clone()),
        }
    }

    fn cast(&self, term: &Term, to: &DataType) -> Exact {
        Ok(cast(&self.value(term)?, to))
    }

    fn arithmetic(&self, op: Operator, left: &Term, right: &Term, returns: &DataType) -> Exact {
        Ok(cast(&format!("{} {op} {}", typed(left), typed(right)), returns))
    }

    fn like(&self, text: &Term, pattern: &[LikePart]) -> Exact {
        let pattern = self.literal(&LikePart::pattern(pattern, '\\').into())?;
        Ok(format!("({} LIKE {pattern})", text.sql))
    }

    fn function(&self, name: &str, arguments: &[Term], returns: &DataType) -> Exact {
        if let (TO_DOUBLE, [number]) = (name, arguments) {
            return Ok(format!("CAST({} AS DOUBLE PRECISION)", number.sql));
        }
        if !FUNCTIONS.split(' ').contains(&name) {
            return Err(Refusal::inexact(name));
        }
        // In quotes, names such as `left` and `ceil` are not syntax.
        Ok(cast(&format!("\"{name}\"({})", arguments.iter().map(typed).join(", ")), returns))
    }

    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        if !AGGREGATES.split(' ').contains(&call.name)
            || call.name == "avg" && call.returns.is_decimal()
        {
            return Err(call.refused());
        }
        Ok(cast(&call.apply(call.name, &self.value(call.argument)?), call.returns))
    }

    fn supports_min_max(&self, _data_type: &DataType) -> bool {
        true
    }
}
