//! The one place that names every kind of engine.

use std::sync::Arc;

use tributary_crds::{Backend, QueryEngineSpec, Secrets, StagingSpec};

use crate::files::Files;
use crate::flight_sql::FlightSql;
use crate::hive::Hive;
use crate::mysql::Mysql;
use crate::postgres::Postgres;
use crate::solr::Solr;
use crate::sqlite::Sqlite;
use crate::{Connector, Fault, SourceError};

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
            Arc::new(Postgres::new(name, spec, secrets, connections, schema)?)
        }
        Backend::Mysql(spec) => Arc::new(Mysql::new(name, spec, secrets, connections)?),
        Backend::Sqlite(spec) => Arc::new(Sqlite::new(name, spec)),
        Backend::Files(spec) => Arc::new(Files::new(name, spec, secrets)?),
        Backend::FlightSql(spec) => Arc::new(FlightSql::new(name, spec, secrets)?),
        Backend::Hive(spec) => Arc::new(Hive::new(name, spec, secrets, connections, folder)?),
        Backend::Solr(spec) => Arc::new(Solr::new(name, spec, secrets)?),
    })
}
