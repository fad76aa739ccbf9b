//! The record of a query, which is written to metrics, its span and the logs when the query ends.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use itertools::Itertools;
use tributary_execution::QueryProfile;
use tributary_telemetry::metrics::queries::{self, Estimated, Outcome};
use tributary_telemetry::{Span, SpanKind};

use crate::sql::TablesRead;
use crate::{Error, ErrorKind, User};

/// How much of a statement's text is recorded.
const TEXT_BYTES: usize = 4096;

/// A query as `system.queries` and the audit log show it.
#[derive(Clone)]
pub(crate) struct Record {
    pub id: String,
    pub user: String,
    pub sql: String,
    pub read: Arc<TablesRead>,
    pub started: SystemTime,
    pub elapsed: Duration,
    pub rows: u64,
    /// `None` while it runs.
    pub outcome: Option<Outcome>,
    pub error: Option<String>,
    pub profile: Arc<QueryProfile>,
}

/// When a statement was parsed and bound, which is before anyone asks for its rows.
pub(crate) type BindTime = std::ops::Range<SystemTime>;

/// The span of a whole query, as a child of its client's.
pub(crate) fn query_span(client: &Span, bound: &BindTime) -> Span {
    let span = client.child_since("query", SpanKind::Server, bound.start);
    span.child_since("bind", SpanKind::Internal, bound.start).end_at(bound.end);
    span
}

impl Record {
    pub(crate) fn new(id: &str, user: &User, sql: &str, profile: Arc<QueryProfile>) -> Self {
        Self {
            id: id.to_owned(),
            user: user.name.clone(),
            sql: sql[..sql.floor_char_boundary(TEXT_BYTES)].to_owned(),
            read: Arc::default(),
            started: SystemTime::now(),
            elapsed: Duration::ZERO,
            rows: 0,
            outcome: None,
            error: None,
            profile,
        }
    }

    pub(crate) fn state(&self) -> &'static str {
        self.outcome.map_or("running", Outcome::name)
    }

    /// Error text may quote a parameter or a stored value, so logs and spans get only the status.
    pub(crate) fn close(&mut self, error: Option<&Error>, slow: Duration) {
        let outcome = error.map_or(Outcome::Succeeded, |error| outcome_of(error.kind));
        (self.outcome, self.error) = (Some(outcome), error.map(Error::to_string));
        queries::finished(outcome, self.elapsed, self.rows);
        if let (None, Some(estimate)) = (error, self.profile.progress().estimated_rows) {
            queries::estimated(Estimated::Result, estimate, self.rows as f64);
        }
        self.audit(error.map(|error| error.kind));
        if self.elapsed >= slow {
            self.log_as_slow();
        }
        self.end_span();
    }

    fn audit(&self, failure: Option<ErrorKind>) {
        tracing::info!(
            target: "audit",
            query_id = self.id,
            trace_id = self.profile.span.trace_id(),
            user = self.user,
            outcome = self.state(),
            status = failure.map_or("Ok".to_owned(), |kind| format!("{kind:?}")),
            tables = self.read.tables.iter().join(","),
            rows = self.rows,
            seconds = self.elapsed.as_secs_f64(),
            sql = self.sql,
            "query",
        );
    }

    fn log_as_slow(&self) {
        let progress = self.profile.progress();
        let (engine, wait) = progress.slowest_engine().unzip();
        tracing::warn!(
            target: "slow_query",
            query_id = self.id,
            trace_id = self.profile.span.trace_id(),
            user = self.user,
            seconds = self.elapsed.as_secs_f64(),
            planning_seconds = progress.planning.as_secs_f64(),
            queue_seconds = progress.queued.as_secs_f64(),
            slowest_engine = engine,
            engine_seconds = wait.map(|it| it.as_secs_f64()),
            workers = progress.workers.len(),
            retries = progress.retries,
            sql = self.sql,
            "slow query",
        );
    }

    fn end_span(&self) {
        let span = &self.profile.span;
        if span.is_recording() {
            span.set("tributary.query.id", self.id.clone());
            span.set("tributary.tables", self.read.tables.iter().join(","));
            span.set("user.name", self.user.clone());
            span.set("db.response.returned_rows", self.rows as i64);
            if self.error.is_some() {
                span.fail(self.state());
            }
            span.end();
        }
    }
}

fn outcome_of(kind: ErrorKind) -> Outcome {
    match kind {
        ErrorKind::Cancelled => Outcome::Cancelled,
        ErrorKind::DeadlineExceeded => Outcome::TimedOut,
        ErrorKind::ResourceExhausted => Outcome::Rejected,
        ErrorKind::PermissionDenied => Outcome::Denied,
        ErrorKind::InvalidArgument | ErrorKind::NotFound | ErrorKind::Unimplemented => {
            Outcome::Invalid
        }
        _ => Outcome::Failed,
    }
}
