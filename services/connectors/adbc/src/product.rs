//! What differs from one database to the next.

use std::sync::Arc;

use adbc_core::options::ObjectDepth;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use tributary_catalog::{Column, Costs, Table};
use tributary_connector_api::Read;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::conform::conform;
use tributary_ir::Dialect;

use crate::discover::Listed;
use crate::sessions::Session;

pub(crate) trait Product: Send + Sync {
    fn dialect(&self) -> Arc<dyn Dialect>;

    /// The speeds are guesses.
    fn costs(&self) -> Costs;

    /// Runs on each new connection.
    fn prepare(&self, _session: &mut Session) -> Result<(), ConnectorError> {
        Ok(())
    }

    /// How much the driver is asked to list of each table.
    fn listing_depth(&self) -> ObjectDepth {
        ObjectDepth::Tables
    }

    fn columns(
        &self,
        session: &mut Session,
        listed: &Listed,
    ) -> Result<Vec<Column>, ConnectorError>;

    /// The columns of a primary key that is enforced and holds no NULL, since rewrites rely on it.
    /// Warehouses list keys that they do not enforce.
    fn primary_key(&self, _: &mut Session, _: &Listed) -> Result<Vec<String>, ConnectorError> {
        Ok(Vec::new())
    }

    /// Estimates a table's rows without reading them.
    fn rows(&self, session: &mut Session, table: &Table) -> Result<Option<f64>, ConnectorError>;

    /// The statement for all of a table's rows and columns. `None` if even a few rows may cost
    /// money, or a full scan.
    fn sample(&self, _table: &Table) -> Option<String> {
        None
    }

    /// Turns a column of a result into the type that the plan expects.
    fn convert(&self, values: &ArrayRef, wanted: &DataType) -> Result<ArrayRef, String>;

    fn conform(&self, batch: &RecordBatch, read: &Read) -> Result<RecordBatch, ConnectorError> {
        conform(batch, read, |values, wanted| {
            // Arrow takes what comes through its C interface on trust.
            values.to_data().validate_full().map_err(|error| format!("cannot be read: {error}"))?;
            self.convert(values, wanted)
        })
    }
}
