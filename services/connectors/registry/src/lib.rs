//! Makes the connector for a QueryEngine. Only this crate depends on the engines' crates.
//!
//! It knows nothing of an engine but its `connect` function.

use std::sync::Arc;

pub use tributary_adbc::{forbid_driver_files, set_driver_folders};
use tributary_connector_api::{Connector, Fault, SourceError};
use tributary_connector_common::EngineConfig;
use tributary_crds::{Backend, QueryEngineSpec, Secrets};
pub use tributary_files::connect_copies;

/// Makes the connector of the QueryEngine called `name`, without any I/O.
pub fn connect(
    name: &str,
    spec: &QueryEngineSpec,
    secrets: &Secrets,
) -> Result<Arc<dyn Connector>, SourceError> {
    let (connections, staging) = (spec.connections(), spec.staging.as_ref());
    let lock_timeout = spec.limits.and_then(|it| it.lock_timeout).map(|it| it.0);
    let engine = &EngineConfig { name, secrets, connections, lock_timeout, staging };
    match spec.backend().map_err(|it| SourceError::new(name, Fault::Misconfigured, it))? {
        Backend::Adbc(spec) => tributary_adbc::connect(spec, engine),
        Backend::Files(spec) => tributary_files::connect(spec, engine),
        Backend::FlightSql(spec) => tributary_flight_sql::connect(spec, engine),
        Backend::Hive(spec) => tributary_hive::connect(spec, engine),
        Backend::Iceberg(spec) => tributary_files::connect_iceberg(spec, engine),
        Backend::Mysql(spec) => tributary_mysql::connect(spec, engine),
        Backend::Postgres(spec) => tributary_postgres::connect(spec, engine),
        Backend::Solr(spec) => tributary_solr::connect(spec, engine),
        Backend::Sqlite(spec) => tributary_sqlite::connect(spec, engine),
    }
}
