//! A database of which nothing is known but what its driver says.

use std::sync::Arc;

use adbc_core::Connection;
use adbc_core::options::Statistics;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field};
use tributary_catalog::{Column, Costs, Semantics, Table};
use tributary_connector_common::arrow_types::plain;
use tributary_connector_common::{ConnectorError, decode};
use tributary_functions::decimal::UNSCALED;
use tributary_ir::Dialect;
use tributary_ir::sql::quoted;

use crate::dialect::{self, Portable};
use crate::discover::{self, Listed};
use crate::product::Product;
use crate::sessions::Session;
use crate::{nested, postgres, values};

pub(crate) struct Generic {
    spelling: Portable,
    is_postgres: bool,
}

impl Generic {
    pub(crate) fn for_driver(name: &str) -> Self {
        let is = |products: &[&str]| products.iter().any(|it| name.to_lowercase().contains(it));
        let identifier: fn(&str) -> String = if is(&["bigquery"]) {
            |name| format!("`{}`", name.replace('\\', "\\\\").replace('`', "\\`"))
        } else if is(&["mysql", "databricks", "spark"]) {
            |name| quoted(name, '`')
        } else {
            Portable::STANDARD.identifier
        };
        let (is_postgres, mut spelling) =
            (is(&["postgres"]), Portable { identifier, ..Portable::STANDARD });
        if is_postgres {
            spelling.column = postgres::read;
        }
        Self { spelling, is_postgres }
    }
}

fn column(field: &Field) -> Column {
    let data_type = plain(field.data_type());
    let semantics = match field.data_type() {
        // The integers of an extension type may stand for anything.
        _ if field.extension_type_name().is_some() => Semantics::Opaque,
        stored => dialect::semantics(stored),
    };
    discover::column(field.name(), data_type, &field.data_type().to_string(), semantics)
}

impl Product for Generic {
    fn dialect(&self) -> Arc<dyn Dialect> {
        self.spelling.dialect()
    }

    /// Most are warehouses: slow to start, and then quick.
    fn costs(&self) -> Costs {
        Costs { startup: 0.1, scan_row: 20e-9, output_value: 10e-9, ..Costs::default() }
    }

    fn columns(
        &self,
        session: &mut Session,
        listed: &Listed,
    ) -> Result<Vec<Column>, ConnectorError> {
        let mut columns: Vec<_> =
            listed.schema(session)?.fields().iter().map(|it| column(it)).collect();
        if self.is_postgres {
            postgres::correct(session, &listed.table, &mut columns)?;
        }
        Ok(columns)
    }

    fn rows(&self, session: &mut Session, table: &Table) -> Result<Option<f64>, ConnectorError> {
        let (catalog, schema) = (table.locator.as_deref(), table.namespace.as_deref());
        let answer = session.connection.get_statistics(catalog, schema, Some(&table.name), true);
        let catalogs = nested::of_answer(answer)?;
        let schemas = catalogs.iter().flat_map(|it| it.list("catalog_db_schemas"));
        let row_count = Some(f64::from(i16::from(Statistics::RowCount)));
        let found = schemas.flat_map(|it| it.list("db_schema_statistics")).find(|it| {
            it.number("statistic_key") == row_count
                && it.text("table_name").as_ref() == Some(&table.name)
                && it.text("column_name").is_none()
        });
        Ok(found.and_then(|it| it.number("statistic_value")))
    }

    fn convert(&self, sent: &ArrayRef, wanted: &DataType) -> Result<ArrayRef, String> {
        match sent.data_type() {
            DataType::Utf8 if *wanted == UNSCALED => {
                values::decoded(sent, wanted, decode::from_text(wanted), values::push_text)
            }
            _ => values::checked_cast(sent, wanted),
        }
    }
}
