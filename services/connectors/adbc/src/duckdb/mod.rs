//! DuckDB, with a full dialect.

mod dialect;
mod functions;
mod types;

use std::sync::Arc;

use adbc_core::options::ObjectDepth;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use tributary_catalog::{Column, Costs, Table};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::limited::{Limited, has_one_key_at_most};
use tributary_ir::Dialect;
use tributary_ir::sql::{SqlDialect, quoted};

use crate::discover::Listed;
use crate::product::Product;
use crate::sessions::Session;
use crate::{nested, values};
use dialect::DuckDbDialect;

pub(crate) struct DuckDb;

impl Product for DuckDb {
    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(Limited { dialect: DuckDbDialect, allows: has_one_key_at_most })
    }

    /// Most of the start-up is opening the file.
    fn costs(&self) -> Costs {
        Costs {
            startup: 2e-2,
            bandwidth: 2e9,
            scan_row: 5e-9,
            join_row: 15e-9,
            aggregate_row: 15e-9,
            sort_row: 5e-9,
            output_value: 5e-9,
            ..Costs::default()
        }
    }

    fn primary_key(&self, _: &mut Session, listed: &Listed) -> Result<Vec<String>, ConnectorError> {
        Ok(listed.primary_key.clone())
    }

    fn listing_depth(&self) -> ObjectDepth {
        ObjectDepth::All
    }

    fn columns(
        &self,
        session: &mut Session,
        listed: &Listed,
    ) -> Result<Vec<Column>, ConnectorError> {
        let schema = listed.schema(session)?;
        let declared = |name| listed.declared_types.get(name).map_or("", String::as_str);
        Ok(schema.fields().iter().map(|it| types::column(it, declared(it.name()))).collect())
    }

    fn rows(&self, session: &mut Session, table: &Table) -> Result<Option<f64>, ConnectorError> {
        // It answers this from the sizes of its row groups.
        let sql = format!("SELECT count(*) AS n FROM {}", DuckDbDialect.table(table));
        Ok(nested::of_batches(session.fetch(&sql)?).first().and_then(|it| it.number("n")))
    }

    fn sample(&self, table: &Table) -> Option<String> {
        let mut columns = table.columns.iter().map(|it| types::read(quoted(&it.name, '"'), it));
        Some(format!("SELECT {} FROM {}", columns.join(", "), DuckDbDialect.table(table)))
    }

    fn convert(&self, sent: &ArrayRef, wanted: &DataType) -> Result<ArrayRef, String> {
        values::checked_cast(sent, wanted)
    }
}
