//! Where one query's time has gone so far.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use itertools::Itertools;
use tributary_optimizer::Placement;
use tributary_report::Profile;
use tributary_telemetry::metrics::queries::{self, Retry};
use tributary_telemetry::{Span, SpanKind};

use super::plans::count_choices;
use crate::cluster::delivery::Endpoint;

/// The coordinator and the operators update the profile, and a session may read it at any time.
pub struct QueryProfile {
    pub span: Span,
    /// Whether every operator is measured, for [`QueryProfile::take_report`].
    pub is_profiled: bool,
    progress: Mutex<Progress>,
    report: Mutex<Option<Profile>>,
}

#[derive(Clone, Default)]
pub struct Progress {
    pub planning: Duration,
    pub queued: Duration,
    pub retries: u32,
    pub workers: Vec<String>,
    /// Where the client fetches the rows, if they leave from the workers.
    pub endpoints: Vec<Endpoint>,
    /// The estimated size of the result. `None` until a plan has produced its first rows.
    pub estimated_rows: Option<f64>,
    phase: Option<Phase>,
    /// Only the statements that the planner sent itself.
    engines: BTreeMap<String, Statements>,
}

#[derive(Clone, Copy, Default)]
struct Statements {
    open: usize,
    max_wait: Duration,
}

#[derive(Clone, Copy)]
enum Phase {
    Planning,
    Queued,
}

/// Times a phase until the guard is dropped, so the time is counted even if the query is cancelled.
pub struct PhaseGuard {
    profile: Arc<QueryProfile>,
    phase: Phase,
    since: Instant,
    _span: Span,
}

impl QueryProfile {
    pub fn new(span: Span, is_profiled: bool) -> Arc<Self> {
        Arc::new(Self { span, is_profiled, progress: Mutex::default(), report: Mutex::default() })
    }

    pub fn progress(&self) -> Progress {
        lock(&self.progress).clone()
    }

    /// The data for a report, available once a profiled query has produced its last row.
    pub fn take_report(&self) -> Option<Profile> {
        lock(&self.report).take()
    }

    pub fn keep_report(&self, report: Profile) {
        *lock(&self.report) = Some(report);
    }

    pub fn planning(self: &Arc<Self>) -> PhaseGuard {
        self.enter(Phase::Planning, "plan")
    }

    pub fn queueing(self: &Arc<Self>) -> PhaseGuard {
        self.enter(Phase::Queued, "queue")
    }

    pub fn is_queued(&self) -> bool {
        matches!(lock(&self.progress).phase, Some(Phase::Queued))
    }

    fn enter(self: &Arc<Self>, phase: Phase, name: &'static str) -> PhaseGuard {
        lock(&self.progress).phase = Some(phase);
        let span = self.span.child(name, SpanKind::Internal);
        PhaseGuard { profile: Arc::clone(self), phase, since: Instant::now(), _span: span }
    }

    pub fn retrying(&self, query_id: &str, reason: Retry) {
        lock(&self.progress).retries += 1;
        queries::retried(reason);
        // Error text may quote a parameter, so only the kind of error is logged.
        let (trace_id, reason) = (self.span.trace_id(), reason.name());
        tracing::info!(query_id, trace_id, reason, "running the query again");
    }

    pub fn runs_on(&self, workers: Vec<String>, endpoints: Vec<Endpoint>) {
        let mut progress = lock(&self.progress);
        (progress.workers, progress.endpoints) = (workers, endpoints);
    }

    /// Notes the plan that the query ended up with.
    pub fn settled_on(&self, placement: &Placement) {
        let mut progress = lock(&self.progress);
        *progress.estimated_rows.get_or_insert(0.0) += placement.root.rows;
        count_choices(placement, !progress.workers.is_empty());
    }

    pub(super) fn statement_sent(&self, engine: &str) {
        lock(&self.progress).engines.entry(engine.to_owned()).or_default().open += 1;
    }

    /// `wait` excludes the time during which our backpressure stalled the statement.
    pub(super) fn statement_ended(&self, engine: &str, wait: Duration) {
        if let Some(statements) = lock(&self.progress).engines.get_mut(engine) {
            statements.open -= 1;
            statements.max_wait = statements.max_wait.max(wait);
        }
    }
}

impl Progress {
    /// What a running query is doing now.
    pub fn activity(&self) -> String {
        let mut open = self.engines.iter().filter(|(_, it)| it.open > 0).peekable();
        match self.phase {
            Some(Phase::Planning) => "planning".to_owned(),
            Some(Phase::Queued) => "queued".to_owned(),
            None if open.peek().is_some() => {
                format!("reading {}", open.map(|(engine, _)| engine).join(", "))
            }
            None if !self.workers.is_empty() => "on workers".to_owned(),
            None => "computing or sending".to_owned(),
        }
    }

    /// The engine with the longest wait for a single statement, and that wait.
    pub fn slowest_engine(&self) -> Option<(&str, Duration)> {
        let waits = self.engines.iter().map(|(engine, it)| (engine.as_str(), it.max_wait));
        waits.filter(|(_, wait)| !wait.is_zero()).max_by_key(|(_, wait)| *wait)
    }
}

impl Drop for PhaseGuard {
    fn drop(&mut self) {
        let (elapsed, mut progress) = (self.since.elapsed(), lock(&self.profile.progress));
        progress.phase = None;
        match self.phase {
            Phase::Planning => {
                progress.planning += elapsed;
                queries::planned(elapsed);
            }
            Phase::Queued => {
                progress.queued += elapsed;
                queries::queued(elapsed);
            }
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
