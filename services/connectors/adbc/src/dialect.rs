//! The default dialect. ADBC says nothing of what SQL means, so it sends only what is exact
//! everywhere: columns, limits, and filters and keys on integers and dates.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::{Column, Semantics, Table};
use tributary_connector_common::limited::{Limited, is_basic};
use tributary_ir::sql::{Feature, SqlDialect, Term, plain_text, quoted};
use tributary_ir::{Dialect, Exact, Refusal};

/// How a database spells those few things.
#[derive(Clone, Copy)]
pub(crate) struct Portable {
    pub identifier: fn(&str) -> String,
    /// A literal, from a text such as `2026-04-03`.
    pub date: fn(&str) -> String,
    /// A stored date, so that it compares with such a literal.
    pub stored_date: fn(&str) -> String,
    /// See [`SqlDialect::column`].
    pub column: fn(String, &Column) -> String,
    pub output: fn(&str) -> String,
}

impl Portable {
    pub(crate) const STANDARD: Self = Self {
        identifier: |name| quoted(name, '"'),
        date: |day| format!("DATE '{day}'"),
        stored_date: str::to_owned,
        column: |sql, _| sql,
        output: str::to_owned,
    };

    pub(crate) fn dialect(self) -> Arc<dyn Dialect> {
        Arc::new(Limited { dialect: self, allows: is_basic })
    }
}

impl SqlDialect for Portable {
    fn identifier(&self, name: &str) -> String {
        (self.identifier)(name)
    }

    /// A table's locator is its catalog.
    fn table(&self, table: &Table) -> String {
        let parts = table.locator.iter().chain(&table.namespace).chain([&table.name]);
        parts.map(|part| self.identifier(part)).join(".")
    }

    fn column(&self, name: String, stored: &Column) -> String {
        (self.column)(name, stored)
    }

    fn supports(&self, _feature: Feature) -> bool {
        false
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        match value.data_type() {
            DataType::Date32 => Ok((self.date)(&plain_text(value)?)),
            whole if whole.is_signed_integer() => plain_text(value),
            other => Err(Refusal::inexact(format_args!("a {other} literal"))),
        }
    }

    fn value(&self, term: &Term) -> Exact {
        let sql = term.sql.clone();
        match &term.data_type {
            other if term.semantics != Semantics::Exact => {
                Err(Refusal::inexact(format_args!("comparing {other}")))
            }
            DataType::Date32 if term.constant.is_none() => Ok((self.stored_date)(&sql)),
            _ if is_compared(&term.data_type) => Ok(sql),
            // A condition, since no stored boolean is exact.
            DataType::Boolean => Ok(sql),
            other => Err(Refusal::inexact(format_args!("comparing {other}"))),
        }
    }

    fn output(&self, term: &Term) -> String {
        (self.output)(&term.sql)
    }

    fn not_distinct(&self, _left: &Term, _right: &Term) -> Exact {
        Err(Refusal::inexact("IS DISTINCT FROM"))
    }
}

fn is_compared(data_type: &DataType) -> bool {
    data_type.is_signed_integer() || *data_type == DataType::Date32
}

pub(crate) fn semantics(data_type: &DataType) -> Semantics {
    if is_compared(data_type) { Semantics::Exact } else { Semantics::Opaque }
}
