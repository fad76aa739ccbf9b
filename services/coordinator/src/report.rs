//! Shows a plan that has run, with its figures: as EXPLAIN ANALYZE, or as the data of a report.

use std::collections::BTreeMap;
use std::time::SystemTime;

use tributary_execution::EndedRun;
use tributary_optimizer::{Actual, Placed, Placement, Step, explain, title};
use tributary_report::{Node, Part, Profile};

use crate::error::Result;
use crate::query::Query;

pub(crate) struct Measured {
    placement: Placement,
    /// By node id, then by process.
    actuals: BTreeMap<usize, BTreeMap<String, Actual>>,
    submitted: SystemTime,
    seconds: f64,
}

impl Measured {
    /// Waits for the workers' figures.
    pub(crate) async fn collect(
        placement: Placement,
        run: EndedRun,
        submitted: SystemTime,
    ) -> Result<Self> {
        let seconds = seconds_between(submitted, SystemTime::now());
        Ok(Self { placement, actuals: run.actuals().await?, submitted, seconds })
    }

    pub(crate) fn explain(&self, query: &Query) -> String {
        let (tree, progress) = (explain(&self.placement, &self.actuals), query.profile.progress());
        let (planning, seconds) = (progress.planning.as_secs_f64() * 1e3, self.seconds);
        let workers = match progress.workers.is_empty() {
            true => "none".to_owned(),
            false => progress.workers.join(", "),
        };
        format!(
            "{tree}\nPlanning time: {planning:.3} ms\nActual time: {seconds:.3} s\nWorkers: {workers}"
        )
    }

    pub(crate) fn report(&self, query: &Query) -> Profile {
        let (placement, progress) = (&self.placement, query.profile.progress());
        let describe = |placed: &Placed| node(placed, self.actuals.get(&placed.id), self.submitted);
        Profile {
            trace_id: query.profile.span.trace_id(),
            query_id: query.id.clone(),
            seconds: self.seconds,
            estimated_seconds: placement.seconds,
            planning_seconds: progress.planning.as_secs_f64(),
            queue_seconds: progress.queued.as_secs_f64(),
            workers: progress.workers,
            nodes: placement.root.nodes().into_iter().map(describe).collect(),
            notes: placement.notes.clone(),
        }
    }
}

fn node(placed: &Placed, actuals: Option<&BTreeMap<String, Actual>>, started: SystemTime) -> Node {
    let (engine, statement) = match &placed.step {
        Step::Remote(it) => (Some(&it.engine), Some(it.statement.filled("(<shipped keys>)"))),
        Step::Scan { engine, .. } => (Some(engine), None),
        _ => (None, None),
    };
    let since_start = |time: Option<SystemTime>| time.map(|time| seconds_between(started, time));
    let part = |(process, actual): (&String, &Actual)| {
        let began = since_start(actual.began)?;
        Some(Part {
            process: process.clone(),
            rows: actual.rows,
            bytes: actual.bytes,
            statements: actual.statements,
            began,
            first_rows: since_start(actual.first_rows),
            ended: since_start(actual.ended).unwrap_or(began),
        })
    };
    let actuals = actuals.into_iter().flatten();
    Node {
        id: placed.id,
        inputs: placed.inputs.iter().map(|input| input.id).collect(),
        title: title(placed),
        engine: engine.cloned(),
        statement,
        not_pushed: placed.reason.clone(),
        estimated_rows: placed.rows,
        estimated_bytes: placed.bytes,
        keys: actuals.clone().filter_map(|(_, actual)| actual.keys).reduce(|a, b| a + b),
        parts: actuals.filter_map(part).collect(),
    }
}

fn seconds_between(earlier: SystemTime, later: SystemTime) -> f64 {
    later.duration_since(earlier).unwrap_or_default().as_secs_f64()
}
