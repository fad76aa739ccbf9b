//! Has sources discovered again: for `REFRESH`, and for a statement with an unknown name.
//!
//! Discovery limits how often that happens, for all users together.

use std::collections::BTreeSet;
use std::time::Duration;

use datafusion::sql::sqlparser::ast::Ident;
use futures::future::join_all;
use itertools::Itertools;
use tokio::time::timeout;
use tributary_discovery::RefreshReason;
use tributary_sql::spelling::{matches, suggestion};

use crate::namespace::Namespace;
use crate::time_travel::WantedVersion;
use crate::{Error, ErrorKind, QueryService, Result};

/// How long a statement with an unknown name waits to see whether the name is new.
const MAX_GUESS_WAIT: Duration = Duration::from_secs(5);

/// The DataSources whose tables a statement's names were looked for in.
#[derive(Default)]
pub(crate) struct Consulted {
    /// Those that are down, and may hold a table that was not found.
    pub(crate) down: BTreeSet<String>,
    pub(crate) up: BTreeSet<String>,
    /// The version of a table that must be looked up before the statement can be bound.
    pub(crate) version: Option<WantedVersion>,
}

impl QueryService {
    /// Carries out `REFRESH`. It fails if a source cannot be discovered, once the others have been.
    pub(crate) async fn refresh(&self, sources: &BTreeSet<String>) -> Result<()> {
        self.discover(sources, RefreshReason::Asked).await;
        let federation = self.discovery.current();
        let asked = federation.catalog.sources.values().filter(|it| sources.contains(&it.resource));
        let faults = asked.filter_map(|it| Some((&it.resource, it.fault.as_ref()?))).unique();
        let message = faults.map(|(name, why)| format!("source {name} is down: {why}")).join("; ");
        if message.is_empty() { Ok(()) } else { Err(Error::new(ErrorKind::Unavailable, message)) }
    }

    /// Looks for the table or column that a statement could not be bound without.
    pub(crate) async fn look_again(&self, error: &Error, Consulted { down, up, .. }: &Consulted) {
        let guess = async {
            if error.is_about_an_unknown_name() || !down.is_empty() {
                timeout(MAX_GUESS_WAIT, self.discover(up, RefreshReason::Guessed)).await.ok();
            }
        };
        tokio::join!(self.discover(down, RefreshReason::Asked), guess);
    }

    async fn discover(&self, sources: &BTreeSet<String>, reason: RefreshReason) {
        join_all(sources.iter().map(|name| self.discovery.refresh(name, reason))).await;
    }
}

/// The DataSources that `REFRESH [SOURCE name]` means, among those that the user can see into.
/// `name` is that of a DataSource, or of one of its SQL schemas.
pub(crate) fn sources_to_refresh(
    namespace: &Namespace,
    name: Option<&Ident>,
) -> Result<BTreeSet<String>> {
    let resource =
        |schema| Some((schema, namespace.catalog.sources.get(schema)?.resource.as_str()));
    let visible = namespace.schemas().filter_map(resource).collect_vec();
    let is_meant = |(schema, resource): &&(&str, &str)| {
        name.is_none_or(|name| matches(name, resource) || matches(name, schema))
    };
    let meant: BTreeSet<_> = visible.iter().filter(is_meant).map(|it| it.1.to_owned()).collect();
    match name {
        Some(name) if meant.is_empty() => {
            let known = visible.iter().map(|it| it.1).unique().map(|it| (it, it.to_owned()));
            let hint = suggestion(&name.value, known);
            Err(Error::new(ErrorKind::NotFound, format!("source {name} does not exist{hint}")))
        }
        _ => Ok(meant),
    }
}
