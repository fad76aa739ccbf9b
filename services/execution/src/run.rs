//! A plan that has started, with everything that it holds.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use futures::StreamExt;
use futures::stream::Fuse;
use tributary_optimizer::Actual;

use crate::actuals;
use crate::cluster::delivery::{Endpoint, Signals};
use crate::cluster::watches::Watches;
use crate::connections::Connections;
use crate::failure::Failure;
use crate::leases::Leases;
use crate::observe::TraceContext;
use crate::operators::{Plan, conformed};
use crate::task_context::QueryContext;

/// How datafusion-distributed says that a task's plan never came. It has no type for that.
const NO_STAGE: &str = "Worker::execute_task timed-out while waiting for the plan";

/// Dropping it stops the plan in every process, and gives its connections back.
pub struct Run {
    // Fields are dropped in this order, so statements stop before their connections are returned.
    pub(crate) rows: Fuse<SendableRecordBatchStream>,
    pub(crate) guard: CancelGuard,
    pub(crate) _connections: Connections,
    pub(crate) watches: Watches,
    pub(crate) plan: Plan,
    pub(crate) schema: SchemaRef,
    /// Set if it has endpoints.
    pub(crate) signals: Option<Signals>,
    /// Where its client fetches the rows. Empty if they pass through the planner.
    pub endpoints: Vec<Endpoint>,
    /// The addresses of the workers that it runs on.
    pub workers: Vec<String>,
    /// Why it has no workers, if it wanted some and its plan cannot be distributed.
    pub obstacle: Option<String>,
}

/// A run that holds nothing but its figures.
pub struct EndedRun(Plan);

impl Run {
    /// The next batch that has rows. A run with endpoints gives those of [`Signals::follow`] instead.
    pub async fn next_batch(&mut self) -> Result<Option<RecordBatch>, Failure> {
        while let Some(batch) = tokio::select! {
            biased;
            failure = self.watches.failure() => return Err(failure),
            batch = self.rows.next() => batch,
        } {
            let batch = batch.map_err(|error| self.explained(error.into()))?;
            if let Some(signals) = &mut self.signals {
                if let Some(batch) = signals.follow(&batch)? {
                    return Ok(Some(batch));
                }
            } else if batch.num_rows() > 0 {
                return Ok(Some(conformed(&batch, &self.schema)?));
            }
        }
        Ok(None)
    }

    /// Recognizes a lost worker behind an error that has no type for it. A worker that restarted in
    /// mid-query, or is overloaded, answers only that it has not been sent its stage.
    fn explained(&mut self, failure: Failure) -> Failure {
        let Failure::Other(error) = &failure else { return failure };
        let lacks_stage = !self.workers.is_empty()
            && matches!(error.find_root(), DataFusionError::Execution(why) if why.starts_with(NO_STAGE));
        let late = lacks_stage.then(|| "its stage did not reach it in time".to_owned());
        self.watches.broken().or(late.map(Failure::WorkerLost)).unwrap_or(failure)
    }

    /// The time that out-of-order lookups in `engine` have taken so far, added up.
    pub fn lookup_time(&self, engine: &str) -> Result<Duration> {
        Ok(self.guard.leases.engine(engine)?.lookup_time())
    }

    pub fn end(self) -> EndedRun {
        EndedRun(Arc::clone(&self.plan))
    }
}

impl EndedRun {
    /// What each node of a measured plan did: by node id, then by process.
    pub async fn actuals(self) -> Result<BTreeMap<usize, BTreeMap<String, Actual>>> {
        actuals::collect(self.0).await
    }
}

/// Stops the planner's own kernels and statements, even those whose streams the plan keeps, and ends
/// the span.
pub(crate) struct CancelGuard {
    pub(crate) leases: Arc<Leases>,
    pub(crate) trace: Arc<TraceContext>,
    pub(crate) query: Arc<QueryContext>,
}

impl Drop for CancelGuard {
    fn drop(&mut self) {
        self.query.stop();
        self.leases.revoke();
        self.trace.span.end();
    }
}
