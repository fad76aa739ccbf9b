//! One turn on an engine: ask for its version, sweep its staging, then ask for the tables of one
//! DataSource.
//!
//! An engine has one visit at a time, so discovery takes one of its connections.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tributary_connector_api::{Connector, Fault, SourceError, StagedName, TableSelection};
use tributary_crds::EngineRef;
use tributary_federation::AdmissionQueue;

use super::merge::name_tables;
use super::survey::{Findings, Questions};
use crate::report::Problem;
use crate::selection::Selection;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(12);
const DISCOVERY_TIMEOUT: Duration = Duration::from_secs(300);

/// The caller that asked for a refresh resumes when the last clone of this is dropped.
pub(crate) type Waiter = mpsc::Sender<Infallible>;

/// Dropping it stops the work.
pub(super) struct Visit {
    pub(super) id: u64,
    /// The DataSource whose tables are asked for.
    pub(super) source: Option<String>,
    pub(super) has_answered: bool,
    pub(super) waiters: Vec<Waiter>,
    _task: AbortOnDropHandle<()>,
}

pub(super) struct Errand {
    pub(super) source: String,
    pub(super) engine: EngineRef,
    pub(super) selection: Selection,
    pub(super) questions: Questions,
    pub(super) waiters: Vec<Waiter>,
}

pub(super) struct Event {
    pub(super) engine: String,
    pub(super) visit: u64,
    pub(super) news: News,
}

pub(super) enum News {
    Version(Result<String, Problem>),
    Tables(Result<Findings, Problem>),
}

impl Visit {
    pub(super) fn start(
        id: u64,
        engine: String,
        connector: Arc<dyn Connector>,
        gate: Arc<AdmissionQueue>,
        mut errand: Option<Errand>,
        events: mpsc::UnboundedSender<Event>,
    ) -> Self {
        let source = errand.as_ref().map(|errand| errand.source.clone());
        let waiters = errand.iter_mut().flat_map(|errand| errand.waiters.drain(..)).collect();
        let task = tokio::spawn(async move {
            let _connection = gate.wait_for_one().await;
            let tell = |news| events.send(Event { engine: engine.clone(), visit: id, news }).ok();
            let version = bounded(&engine, ANSWER_TIMEOUT, connector.version()).await;
            if let (Ok(_), Some(staging)) = (&version, connector.staging())
                && let Err(problem) = bounded(&engine, ANSWER_TIMEOUT, staging.sweep()).await
            {
                tracing::warn!(engine, error = problem.message, "its staging cannot be swept");
            }
            let errand = errand.filter(|_| version.is_ok());
            tell(News::Version(version));
            let Some(Errand { engine: held, selection, questions, .. }) = errand else { return };
            // Staged rows belong to one user's query.
            let wants = |theirs: &str| {
                StagedName::parse(theirs).is_none()
                    && !selection.our_names(&held, theirs).is_empty()
            };
            let scope = TableSelection { namespace: held.schema.as_deref(), wants: &wants };
            let findings = async {
                let holdings = name_tables(connector.discover(scope).await?, &held, &selection);
                Ok(questions.ask(connector.as_ref(), holdings).await)
            };
            tell(News::Tables(bounded(&engine, DISCOVERY_TIMEOUT, findings).await));
        });
        Self { id, source, has_answered: false, waiters, _task: AbortOnDropHandle::new(task) }
    }
}

/// Ends in a result whatever the connector does, or its engine would never be visited again.
async fn bounded<T>(
    engine: &str,
    limit: Duration,
    work: impl Future<Output = Result<T, SourceError>>,
) -> Result<T, Problem> {
    let error = match tokio::time::timeout(limit, AssertUnwindSafe(work).catch_unwind()).await {
        Ok(Ok(Ok(value))) => return Ok(value),
        Ok(Ok(Err(error))) => error,
        Ok(Err(_)) => SourceError::new(engine, Fault::Statement, "its connector panicked"),
        Err(_) => {
            let message = format!("no answer within {} s", limit.as_secs());
            SourceError::new(engine, Fault::Unavailable, message)
        }
    };
    Err(Problem::from(&error))
}
