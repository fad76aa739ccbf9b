//! The Materialization controller: reports what the store says of each table.

use std::sync::Arc;

use futures::Stream;
use kube::ResourceExt;
use kube::api::DynamicObject;
use tributary_copies::{HEARTBEAT_INTERVAL, Phase};
use tributary_crds::{Materialization, MaterializationStatus};
use tributary_discovery::cluster::revision;
use tributary_discovery::{Live, Problem, State};

use crate::context::Context;
use crate::error::Error;
use crate::status::{self, ConditionState};

#[derive(PartialEq)]
struct Summary {
    tables: usize,
    ready: usize,
    problem: Option<Problem>,
}

pub(crate) async fn reconcile(
    object: Arc<DynamicObject>,
    context: Arc<Context>,
) -> Result<(), Error> {
    let (name, report) = (object.name_any(), context.live.report());
    let found = report.materializations.get(&name);
    let Some(found) = found.filter(|found| found.revision == revision(&object)) else {
        return Ok(());
    };
    let Summary { tables, ready, problem } = summary(&context.live, &name);
    let problem = match &found.state {
        State::Failed(problem) => Some(problem.clone()),
        _ if context.templates.replicator.is_none() && ready == 0 => {
            Some(Problem::new("TemplateMissing", "the operator has no --replicator-template"))
        }
        _ => problem,
    };
    let condition = match problem {
        Some(problem) => ConditionState::not_ready(&problem),
        None => ConditionState::ready("Copied", "every table is ready"),
    };
    let observation = status::observe(&object, [condition]);
    let status =
        MaterializationStatus { observation, tables: tables as i64, ready_tables: ready as i64 };
    status::report::<Materialization>(&context, &object, status).await
}

fn summary(live: &Live, name: &str) -> Summary {
    let federation = live.current();
    let tables: Vec<_> = federation.progress(name).collect();
    let ready = tables.iter().filter(|(_, it)| it.phase == Phase::Ready).count();
    let problem = match tables.iter().find(|(_, it)| it.phase == Phase::Failed) {
        Some((table, it)) => Some(Problem::new(
            "Failed",
            format!("{table}: {}", it.fault.as_deref().unwrap_or_default()),
        )),
        None if tables.is_empty() => {
            Some(Problem::new("NoTables", "no table of its source is known and included"))
        }
        None => (ready < tables.len()).then(|| {
            Problem::new("Loading", format!("{ready} of {} tables are ready", tables.len()))
        }),
    };
    Summary { tables: tables.len(), ready, problem }
}

/// Yields whenever a store has news that a status would show.
pub(crate) fn progress_changes(context: &Context) -> impl Stream<Item = ()> + use<> {
    futures::stream::unfold((context.live.clone(), Vec::new()), async |(live, known)| {
        loop {
            tokio::time::sleep(HEARTBEAT_INTERVAL / 2).await;
            let all: Vec<_> =
                live.current().stores.keys().map(|name| summary(&live, name)).collect();
            if all != known {
                return Some(((), (live, all)));
            }
        }
    })
}
