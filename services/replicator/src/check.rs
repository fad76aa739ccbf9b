//! What `tributary check` says of each Materialization. It writes nothing.

use std::sync::Arc;

use itertools::Itertools;
use tributary_catalog::{SqlName, TableName};
use tributary_connector_api::change_log::Preparation;
use tributary_crds::MaterializationSpec;
use tributary_discovery::{MaterializationReport, State};
use tributary_federation::Federation;
use tributary_session::QueryService;

use crate::error::{Error, Result};
use crate::table::Layout;

pub struct Checked {
    /// Why it cannot work yet.
    pub fault: Option<String>,
    /// Each table, with its state or the reason why it cannot be copied.
    pub tables: Vec<(SqlName, Result<String, String>)>,
    /// For the database's administrator to run.
    pub statements: Vec<String>,
}

pub async fn check(
    name: &str,
    declared: &MaterializationReport,
    federation: &Arc<Federation>,
    queries: &QueryService,
) -> Checked {
    let outcome = match (&declared.state, &declared.spec) {
        (State::Failed(problem), _) => Err(Error::Obstacle(problem.message.clone())),
        (_, Some(spec)) => checked(name, spec, federation, queries).await,
        (_, None) => Err(Error::Obstacle("it is invalid".to_owned())),
    };
    let failed = |error: Error| Checked {
        fault: Some(error.to_string()),
        tables: Vec::new(),
        statements: Vec::new(),
    };
    outcome.unwrap_or_else(failed)
}

async fn checked(
    name: &str,
    spec: &MaterializationSpec,
    federation: &Arc<Federation>,
    queries: &QueryService,
) -> Result<Checked> {
    let catalog = &federation.catalog;
    let undiscovered = || Error::Obstacle("its source could not be discovered".to_owned());
    let declared = catalog.materializations.get(name).ok_or_else(undiscovered)?;
    let names = declared.tables.as_ref().ok_or_else(undiscovered)?;
    let store = federation.stores.get(name).ok_or_else(undiscovered)?;
    store.refresh().await?;
    let mut preparation = Preparation::default();
    if let Some(engine) = declared.engine.as_ref().filter(|_| declared.follows_changes)
        && let Some(log) = federation.connector(engine)?.change_log()
    {
        let tables = names.iter().filter_map(|it| catalog.table(it)).map(|it| &it.authority.table);
        let tables =
            tables.map(|it| TableName { namespace: it.namespace.clone(), name: it.name.clone() });
        preparation = log.preparation(spec.refresh.publication(), &tables.collect_vec()).await?;
    }
    let Preparation { mut obstacles, statements, refusals } = preparation;
    let mut refusals = refusals.into_iter();
    let table = |name: &SqlName| {
        let layout = queries
            .extract(federation, name)
            .map_err(Error::from)
            .and_then(|it| Layout::new(it.table));
        let refusal = refusals.next().flatten().or(layout.err().map(|it| it.to_string()));
        let progress = store.progress(name);
        let state = [progress.phase.name()].into_iter().chain(progress.fault.as_deref()).join(": ");
        (name.clone(), refusal.map_or(Ok(state), Err))
    };
    let tables = names.iter().map(table).collect_vec();
    if obstacles.is_empty() && !statements.is_empty() {
        obstacles.push("some of its tables are not published".to_owned());
    }
    if tables.iter().all(|(_, state)| state.is_err()) {
        obstacles.push("it has no table that can be copied".to_owned());
    }
    Ok(Checked { fault: (!obstacles.is_empty()).then(|| obstacles.join("; ")), tables, statements })
}
