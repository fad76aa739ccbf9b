//! A discovery job: reads an engine's version, sweeps its staging, then lists the tables of one
//! DataSource.
//!
//! An engine runs one job at a time, so discovery takes only one of its connections.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;
use tributary_connector_api::{
    Connector, Fault, Namespaces, SourceError, StagedName, TableSelection,
};
use tributary_crds::EngineRef;
use tributary_federation::AdmissionQueue;

use super::merge::{EngineSchemas, name_tables};
use super::survey::{DiscoveryResult, SurveyPlan};
use crate::report::Problem;
use crate::selection::Selection;

const PROBE_TIMEOUT: Duration = Duration::from_secs(12);
const DISCOVERY_TIMEOUT: Duration = Duration::from_secs(300);

/// The caller that asked for a refresh resumes when the last clone of this is dropped.
pub(crate) type Waiter = mpsc::Sender<Infallible>;

/// A running job. Dropping it cancels the job.
pub(super) struct DiscoveryJob {
    pub(super) id: u64,
    /// The DataSource whose tables are asked for.
    pub(super) source: Option<String>,
    pub(super) started_at: Instant,
    pub(super) has_answered: bool,
    pub(super) waiters: Vec<Waiter>,
    _task: AbortOnDropHandle<()>,
}

/// Which of an engine's tables a job lists, and for which DataSource.
pub(super) struct RefreshRequest {
    pub(super) source: String,
    pub(super) engine: EngineRef,
    pub(super) selection: Selection,
    pub(super) survey: SurveyPlan,
    pub(super) waiters: Vec<Waiter>,
}

pub(super) struct JobEvent {
    pub(super) engine: String,
    pub(super) job: u64,
    pub(super) result: JobResult,
}

pub(super) enum JobResult {
    Version(Result<String, Problem>),
    Tables(Result<DiscoveryResult, Problem>),
}

impl DiscoveryJob {
    pub(super) fn start(
        id: u64,
        engine: String,
        connector: Arc<dyn Connector>,
        queue: Arc<AdmissionQueue>,
        mut request: Option<RefreshRequest>,
        events: mpsc::UnboundedSender<JobEvent>,
    ) -> Self {
        let source = request.as_ref().map(|request| request.source.clone());
        let waiters = request.iter_mut().flat_map(|request| request.waiters.drain(..)).collect();
        let task = tokio::spawn(async move {
            let _connection = queue.wait_for_one().await;
            let send =
                |result| events.send(JobEvent { engine: engine.clone(), job: id, result }).ok();
            let version = with_timeout(&engine, PROBE_TIMEOUT, connector.version()).await;
            if let (Ok(_), Some(staging)) = (&version, connector.staging())
                && let Err(problem) = with_timeout(&engine, PROBE_TIMEOUT, staging.sweep()).await
            {
                tracing::warn!(engine, error = problem.message, "its staging cannot be swept");
            }
            let request = request.filter(|_| version.is_ok());
            send(JobResult::Version(version));
            if let Some(request) = request {
                send(JobResult::Tables(discover(connector.as_ref(), &request).await));
            }
        });
        let (started_at, _task) = (Instant::now(), AbortOnDropHandle::new(task));
        Self { id, source, started_at, has_answered: false, waiters, _task }
    }
}

async fn discover(
    connector: &dyn Connector,
    RefreshRequest { source, engine: held, selection, survey, .. }: &RefreshRequest,
) -> Result<DiscoveryResult, Problem> {
    let engine = held.name.as_str();
    let listed = match with_timeout(engine, PROBE_TIMEOUT, connector.namespaces()).await {
        // The list serves only hints then, and the DataSource works without those.
        Err(problem) if !selection.chooses_schemas() => {
            tracing::debug!(engine, error = problem.message, "its schemas cannot be listed");
            Namespaces::default()
        }
        Ok(listed) if selection.chooses_schemas() && listed.all.is_empty() => {
            let why = "it lists no schemas; leave schemas out of the DataSource";
            return Err(Problem::from(&SourceError::new(engine, Fault::Misconfigured, why)));
        }
        listed => listed?,
    };
    let (places, mut schemas) = (selection.places(source, held, &listed), EngineSchemas::new());
    for (schema, place) in &places {
        // Never list a staged table: its rows belong to one user's query.
        let wants = |theirs: &str| {
            StagedName::parse(theirs).is_none() && !selection.our_names(place, theirs).is_empty()
        };
        let scope = TableSelection { namespace: place.schema.as_deref(), wants: &wants };
        let found = with_timeout(engine, DISCOVERY_TIMEOUT, connector.discover(scope)).await?;
        schemas.insert(schema.clone(), name_tables(found, place, selection));
    }
    let surveyed = async { Ok(survey.run(connector, schemas).await) };
    let result = with_timeout(engine, DISCOVERY_TIMEOUT, surveyed).await?;
    Ok(DiscoveryResult { unoffered: selection.unoffered(engine, &places, listed), ..result })
}

/// Returns even if the connector hangs or panics. Otherwise its engine would never get another job.
async fn with_timeout<T>(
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
