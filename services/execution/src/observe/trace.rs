//! Traces the work that one process does for one attempt at a query.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::prelude::SessionConfig;
use datafusion_distributed::DistributedTaskContext;
use http::HeaderMap;
use tributary_catalog::Catalog;
use tributary_connector_api::{BatchStream, Read, SourceError};
use tributary_telemetry::metrics::stages;
use tributary_telemetry::{Span, SpanKind};

use super::profile::QueryProfile;
use super::sanitize::without_values;
use super::statement::Watch;
use crate::leases::Connection;

/// Lookups can send thousands of statements, whose spans would crowd out all others.
const MAX_STATEMENT_SPANS: usize = 256;

/// The tracing state of one attempt. Operators find it among their session's extensions.
pub(crate) struct TraceContext {
    pub(crate) span: Span,
    /// Set in a planner, and `None` in a worker.
    profile: Option<Arc<QueryProfile>>,
    query_id: String,
    catalog: Arc<Catalog>,
    statements: AtomicUsize,
}

/// The span of a worker's part in one stage. Dropping this value ends the span, because the session
/// that also holds the span lives longer than the stage.
pub(crate) struct Stage(Span);

impl TraceContext {
    pub(crate) fn begin(
        query_id: &str,
        profile: &Arc<QueryProfile>,
        catalog: &Arc<Catalog>,
        session: &mut SessionConfig,
    ) -> Arc<Self> {
        let span = profile.span.child("execute", SpanKind::Internal);
        Self::install(span, Some(Arc::clone(profile)), query_id, catalog, session)
    }

    fn install(
        span: Span,
        profile: Option<Arc<QueryProfile>>,
        query_id: &str,
        catalog: &Arc<Catalog>,
        session: &mut SessionConfig,
    ) -> Arc<Self> {
        let (query_id, catalog) = (query_id.to_owned(), Arc::clone(catalog));
        span.set("tributary.query.id", query_id.clone());
        let trace = Arc::new(Self { span, profile, query_id, catalog, statements: 0.into() });
        session.set_extension(Arc::clone(&trace));
        trace
    }

    pub(crate) fn of(context: &TaskContext) -> Result<Arc<Self>> {
        let trace = context.session_config().get_extension();
        trace.ok_or_else(|| internal_datafusion_err!("the task belongs to no query"))
    }

    /// Calls [`Connection::read`], and records the statement's span, metrics and profile.
    pub(crate) async fn read(
        &self,
        engine: &str,
        connection: &mut Connection,
        read: Read,
    ) -> Result<BatchStream, SourceError> {
        let (span, profile) = (self.span_of(engine, connection, &read), self.profile.clone());
        let mut watch = Watch::start(&self.query_id, profile, engine, span, self.span.trace_id());
        let rows = connection.read(read).await.inspect_err(|error| watch.fail(error))?;
        Ok(watch.over(rows))
    }

    /// Follows OpenTelemetry's conventions for database clients.
    fn span_of(&self, engine: &str, connection: &Connection, read: &Read) -> Span {
        if !self.span.is_recording() {
            return Span::default();
        }
        let earlier = self.statements.fetch_add(1, Ordering::Relaxed);
        if earlier >= MAX_STATEMENT_SPANS {
            if earlier == MAX_STATEMENT_SPANS {
                self.span.set("tributary.statements.truncated", true);
            }
            return Span::default();
        }
        let span = self.span.child(format!("SELECT {engine}"), SpanKind::Client);
        let kind = self.catalog.engines.get(engine).map(|it| it.kind.as_str());
        let system = connection.connector().db_system_name().or(kind).unwrap_or("other_sql");
        span.set("db.system.name", system.to_owned());
        span.set("db.operation.name", "SELECT");
        span.set("tributary.engine", engine.to_owned());
        span.set("tributary.query.id", read.query_id.clone());
        if let Some(text) = without_values(&read.request.text()) {
            span.set("db.query.text", text);
        }
        span
    }
}

impl Stage {
    /// `headers` come from the planner's call, and identify the parent span.
    pub(crate) fn begin(
        query_id: &str,
        headers: &HeaderMap,
        catalog: &Arc<Catalog>,
        session: &mut SessionConfig,
    ) -> Self {
        let caller = Span::remote(|name| headers.get(name)?.to_str().ok());
        let span = caller.child("stage", SpanKind::Server);
        if let Some(task) = session.get_extension::<DistributedTaskContext>() {
            span.set("tributary.task.index", task.task_index as i64);
            span.set("tributary.task.count", task.task_count as i64);
        }
        TraceContext::install(span.clone(), None, query_id, catalog, session);
        stages::started();
        Self(span)
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.0.end();
        stages::ended();
    }
}
