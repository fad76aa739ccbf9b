//! The one place that names every kind of engine.

use std::sync::Arc;

use tributary_connector_api::{Connector, Fault, SourceError};
use tributary_crds::{Backend, QueryEngineSpec, Secrets, StagingSpec};

/// Makes the connector of the QueryEngine called `name`, without any I/O.
pub fn connect(
    name: &str,
    spec: &QueryEngineSpec,
    secrets: &Secrets,
) -> Result<Arc<dyn Connector>, SourceError> {
    let misconfigured = |problem: String| SourceError::new(name, Fault::Misconfigured, problem);
    let connections = spec.connections();
    let StagingSpec { schema, folder, .. } = spec.staging.clone().unwrap_or_default();
    Ok(match spec.backend().map_err(|invalid| misconfigured(invalid.to_string()))? {
        Backend::Postgres(spec) => {
            Arc::new(tributary_postgres::Postgres::new(name, spec, secrets, connections, schema)?)
        }
        Backend::Mysql(spec) => {
            Arc::new(tributary_mysql::Mysql::new(name, spec, secrets, connections)?)
        }
        Backend::Sqlite(spec) => Arc::new(tributary_sqlite::Sqlite::new(name, spec)),
        Backend::Files(spec) => Arc::new(tributary_files::Files::new(name, spec, secrets)?),
        Backend::FlightSql(spec) => {
            Arc::new(tributary_flight_sql::FlightSql::new(name, spec, secrets)?)
        }
        Backend::Hive(spec) => {
            Arc::new(tributary_hive::Hive::new(name, spec, secrets, connections, folder)?)
        }
        Backend::Solr(spec) => Arc::new(tributary_solr::Solr::new(name, spec, secrets)?),
    })
}
