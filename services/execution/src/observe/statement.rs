//! Times one source statement, separating waits for the engine from waits for us to read its rows.

use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use futures::{StreamExt, stream};
use tributary_connector_api::{BatchStream, Fault, SourceError};
use tributary_telemetry::Span;
use tributary_telemetry::metrics::engines::{Engine, Failure, Wait};

use super::profile::QueryProfile;
use crate::actuals::arrow_bytes;

/// The statement has ended when this is dropped.
pub(super) struct Watch {
    query_id: String,
    trace_id: Option<String>,
    /// Set on a planner, and `None` on a worker.
    profile: Option<Arc<QueryProfile>>,
    engine: String,
    metrics: Engine,
    span: Span,
    rows: usize,
    bytes: usize,
    wait: Wait,
    since: Instant,
    /// Indexed by [`Wait`].
    waited: [Duration; Wait::ALL.len()],
}

impl Watch {
    pub(super) fn start(
        query_id: &str,
        profile: Option<Arc<QueryProfile>>,
        engine: &str,
        span: Span,
        trace_id: Option<String>,
    ) -> Self {
        let metrics = Engine::named(engine);
        metrics.started();
        if let Some(profile) = &profile {
            profile.statement_sent(engine);
        }
        Self {
            query_id: query_id.to_owned(),
            trace_id,
            profile,
            engine: engine.to_owned(),
            metrics,
            span,
            rows: 0,
            bytes: 0,
            wait: Wait::Answering,
            since: Instant::now(),
            waited: Default::default(),
        }
    }

    pub(super) fn over(self, mut rows: BatchStream) -> BatchStream {
        let mut unended = Some(self);
        let watched = stream::poll_fn(move |context| {
            let Some(watch) = &mut unended else { return Poll::Ready(None) };
            if watch.wait == Wait::HeldBack {
                watch.turn_to(Wait::Sending);
            }
            let next = ready!(rows.poll_next_unpin(context));
            match &next {
                Some(Ok(batch)) => watch.received(batch),
                Some(Err(error)) => watch.fail(error),
                None => unended = None,
            }
            Poll::Ready(next)
        });
        watched.boxed()
    }

    pub(super) fn fail(&mut self, error: &SourceError) {
        let fault = count_failure(error).name();
        self.span.fail(fault);
        let (query_id, trace_id) = (&self.query_id, &self.trace_id);
        tracing::warn!(query_id, trace_id, engine = self.engine, fault, "a statement failed");
    }

    fn received(&mut self, batch: &RecordBatch) {
        self.turn_to(Wait::HeldBack);
        let (rows, bytes) = (batch.num_rows(), arrow_bytes(batch));
        self.metrics.received(rows, bytes);
        self.rows += rows;
        self.bytes += bytes;
    }

    fn turn_to(&mut self, next: Wait) {
        let now = Instant::now();
        self.metrics.waited(self.wait, now - self.since);
        self.waited[self.wait as usize] += now - self.since;
        (self.wait, self.since) = (next, now);
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.turn_to(self.wait);
        let [answering, sending, held_back] = self.waited;
        self.metrics.ended(answering + sending + held_back);
        if let Some(profile) = &self.profile {
            profile.statement_ended(&self.engine, answering + sending);
        }
        self.span.set("db.response.returned_rows", self.rows as i64);
        self.span.set("tributary.bytes", self.bytes as i64);
        self.span.set("tributary.seconds.answering", answering.as_secs_f64());
        self.span.set("tributary.seconds.sending", sending.as_secs_f64());
        self.span.set("tributary.seconds.held_back", held_back.as_secs_f64());
    }
}

pub(crate) fn count_failure(error: &SourceError) -> Failure {
    let failure = match error.fault {
        Fault::Unavailable => Failure::Unavailable,
        Fault::Misconfigured => Failure::Misconfigured,
        Fault::Statement | Fault::Changed => Failure::Statement,
        Fault::Exhausted => Failure::Exhausted,
        Fault::Value => Failure::Value,
        Fault::Locked => Failure::Locked,
    };
    Engine::named(&error.engine).failed(failure);
    failure
}
