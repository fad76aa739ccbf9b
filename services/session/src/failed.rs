//! Handles a query's run-time failure: refreshes stale schemas, and redacts the error if needed.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tributary_discovery::{Live, RefreshReason};

use crate::Error;
use crate::namespace::Namespace;
use crate::redact::redacted;
use crate::sql::TablesRead;

/// The minimum time between refreshes of a source, so that a statement that keeps failing for
/// another reason does not keep the source busy with discovery.
const REFRESH_PAUSE: Duration = Duration::from_secs(60);

/// For each DataSource, when a failed query last triggered its rediscovery.
#[derive(Default)]
pub(crate) struct Refreshes(Mutex<HashMap<String, Instant>>);

impl Refreshes {
    fn start(&self, source: &str, discovery: &Live) {
        let mut recent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        recent.retain(|_, at| at.elapsed() < REFRESH_PAUSE);
        if !recent.contains_key(source) {
            recent.insert(source.to_owned(), Instant::now());
            let (source, discovery) = (source.to_owned(), discovery.clone());
            tokio::spawn(async move { discovery.refresh(&source, RefreshReason::Asked).await });
        }
    }
}

/// Returns the error that the user is shown.
pub(crate) fn failed(error: Error, namespace: &Namespace, read: &TablesRead) -> Error {
    // The engine's tables may have changed since it last described them.
    if let Some(engine) = &error.refused_by {
        let everything = namespace.clone().unrestricted();
        let copied = namespace.catalog.materializations.get(engine);
        let held = everything.entries().filter(|entry| {
            entry.engines().any(|it| it == engine)
                || copied.is_some_and(|it| it.covers(&entry.sql_name()))
        });
        for entry in held.filter(|entry| read.tables.contains(&entry.full_name())) {
            let Some(source) = namespace.catalog.sources.get(entry.schema) else { continue };
            namespace.service.refreshes.start(&source.resource, &namespace.service.discovery);
        }
    }
    redacted(error, namespace, read)
}
