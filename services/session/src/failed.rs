//! Handles a query's run-time failure: refreshes stale schemas, and redacts the error if needed.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use itertools::Itertools;
use tributary_discovery::Live;

use crate::namespace::{Entry, Namespace};
use crate::sql::Tables;
use crate::{Error, ErrorKind};

/// The minimum time between refreshes of a schema, so that a statement that keeps failing for
/// another reason does not keep the source busy with discovery.
const REFRESH_PAUSE: Duration = Duration::from_secs(60);

/// For each schema, when a failed query last triggered its rediscovery.
#[derive(Default)]
pub(crate) struct Refreshes(Mutex<HashMap<String, Instant>>);

impl Refreshes {
    fn start(&self, schema: &str, discovery: &Live) {
        let mut recent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        recent.retain(|_, at| at.elapsed() < REFRESH_PAUSE);
        if !recent.contains_key(schema) {
            recent.insert(schema.to_owned(), Instant::now());
            let (schema, discovery) = (schema.to_owned(), discovery.clone());
            tokio::spawn(async move { discovery.refresh(&schema).await });
        }
    }
}

/// Returns the error that the user is shown. `tables` are those that the query reads.
pub(crate) fn failed(error: Error, namespace: &Namespace, tables: &BTreeSet<String>) -> Error {
    let read = namespace.entries().filter(|it| tables.contains(&it.full_name())).collect_vec();
    // The engine's tables may have changed since it last described them.
    if let Some(engine) = &error.refused_by {
        for entry in read.iter().filter(|entry| entry.engines().any(|it| it == engine)) {
            namespace.service.refreshes.start(entry.schema, &namespace.service.discovery);
        }
    }
    match read.iter().find(|entry| may_leak_hidden_values(&error, entry, namespace)) {
        Some(entry) => {
            tracing::debug!(target: "withheld", %error, "a query failed");
            let message = format!(
                "the query failed, and the cause is withheld since it may quote a part of {} \
                 that you may not see",
                entry.full_name()
            );
            Error::new(error.kind, message)
        }
        None => error,
    }
}

/// The user's expressions never see a hidden value, but the table reader and the policy's
/// expressions do, so their errors could quote one.
fn may_leak_hidden_values(error: &Error, entry: &Entry, namespace: &Namespace) -> bool {
    namespace.restrictions(entry).is_some()
        && match error.kind {
            ErrorKind::OutOfRange => true,
            ErrorKind::InvalidArgument | ErrorKind::FailedPrecondition | ErrorKind::Internal => {
                Tables::new(namespace).can_fail(entry)
            }
            _ => false,
        }
}
