//! Restates a plan that has run, with its figures, as the data of a report.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, future, stream};
use tributary_optimizer::{Actual, Placed, Placement, Step, title};
use tributary_report::{Node, Part, Profile};

use crate::attempt::Running;
use crate::{Query, actuals};

/// The query's rows. After the last, its logbook has the profile.
pub(crate) fn profiled(
    query: Query,
    started: SystemTime,
    placement: Placement,
    Running { rows, plan, workers, .. }: Running,
) -> SendableRecordBatchStream {
    let schema = rows.schema();
    let finish = async move {
        let seconds = seconds_between(started, SystemTime::now());
        let (actuals, progress) = (actuals::collect(plan).await?, query.logbook.progress());
        let describe = |placed: &Placed| node(placed, actuals.get(&placed.id), started);
        query.logbook.keep_profile(Profile {
            trace_id: query.logbook.span.trace_id(),
            query_id: query.id,
            seconds,
            estimated_seconds: placement.seconds,
            planning_seconds: progress.planning.as_secs_f64(),
            queue_seconds: progress.queued.as_secs_f64(),
            workers,
            nodes: placement.root.nodes().into_iter().map(describe).collect(),
            notes: placement.notes,
        });
        datafusion::error::Result::Ok(None)
    };
    // Workers send their figures once the rows have been let go of, which `chain` does.
    let rows = rows.chain(stream::once(finish).try_filter_map(future::ok));
    Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&schema), rows))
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
        keys: actuals.clone().filter_map(|(_, actual)| actual.keys).max(),
        parts: actuals.filter_map(part).collect(),
    }
}

fn seconds_between(earlier: SystemTime, later: SystemTime) -> f64 {
    later.duration_since(earlier).unwrap_or_default().as_secs_f64()
}
