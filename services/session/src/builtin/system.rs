//! What this planner knows of engines, sources, Materializations, workers and queries.

use std::collections::HashSet;
use std::time::UNIX_EPOCH;

use datafusion::arrow::datatypes::DataType::{Float64, Int64, Timestamp, Utf8};
use datafusion::arrow::datatypes::TimeUnit;
use itertools::Itertools;
use tributary_catalog::SqlName;
use tributary_copies::{Phase, Progress};
use tributary_discovery::State;

use super::{Builtin, Row, row};
use crate::namespace::{Entry, Namespace};

pub(super) static TABLES: [Builtin; 5] = [
    Builtin {
        name: "engines",
        columns: &[
            ("name", Utf8),
            ("kind", Utf8),
            ("version", Utf8),
            ("connection_limit", Int64),
            ("busy_connections", Int64),
            ("queued_queries", Int64),
            ("fault", Utf8),
        ],
        rows: engines,
    },
    Builtin {
        name: "materializations",
        columns: &[
            ("name", Utf8),
            ("table_name", Utf8),
            ("state", Utf8),
            ("as_of", Timestamp(TimeUnit::Microsecond, None)),
            ("lag_seconds", Float64),
            ("fault", Utf8),
            ("table_schema", Utf8),
        ],
        rows: materializations,
    },
    Builtin {
        name: "queries",
        columns: &[
            ("id", Utf8),
            ("user_name", Utf8),
            ("state", Utf8),
            ("started", Timestamp(TimeUnit::Microsecond, None)),
            ("seconds", Float64),
            ("row_count", Int64),
            ("sql", Utf8),
            ("error", Utf8),
            ("trace_id", Utf8),
            ("activity", Utf8),
            ("planning_seconds", Float64),
            ("queue_seconds", Float64),
            ("slowest_engine", Utf8),
            ("engine_seconds", Float64),
            ("workers", Utf8),
            ("retries", Int64),
        ],
        rows: queries,
    },
    Builtin {
        name: "sources",
        columns: &[("name", Utf8), ("engines", Utf8), ("table_count", Int64), ("fault", Utf8)],
        rows: sources,
    },
    Builtin {
        name: "workers",
        columns: &[("address", Utf8)],
        rows: |namespace| {
            namespace.service.coordinator.workers().iter().map(|at| row![at.as_str()]).collect()
        },
    },
];

fn engines(namespace: &Namespace) -> Vec<Row> {
    let (service, federation) = (namespace.service, namespace.service.discovery.current());
    let queues = &federation.queues;
    let engines = namespace.engines().map(|(name, engine)| {
        let (queue, limit) = (queues.of(name), engine.connections);
        let outage = federation.outage(name).map(|error| error.to_string());
        let fault = outage.or_else(|| service.coordinator.sharers().fault(limit));
        let store = federation.stores.get(name);
        let fault = fault.or_else(|| Some(store?.fault()?.to_string()));
        let (busy, queued) = (queue.busy() as u64, queue.queued() as u64);
        row![
            name,
            engine.kind.as_str(),
            engine.version.as_str(),
            store.is_none().then_some(limit),
            busy,
            queued,
            fault.as_deref()
        ]
    });
    engines.collect()
}

fn materializations(namespace: &Namespace) -> Vec<Row> {
    let discovery = &namespace.service.discovery;
    let (federation, mut rows) = (discovery.current(), Vec::new());
    let visible: HashSet<_> = namespace.entries().map(|it| it.sql_name()).collect();
    for (name, declared) in &discovery.report().materializations {
        let mut add = |table: Option<&SqlName>, progress: Progress| {
            let as_of = progress.as_of.and_then(|it| it.duration_since(UNIX_EPOCH).ok());
            // A fault may quote a value, or name what a definer view hides.
            let fault = progress.fault.as_deref().map(|it| match namespace.sees_everything() {
                true => it,
                false => "ask an administrator why",
            });
            rows.push(row![
                name.as_str(),
                table.map(|it| it.name.as_str()),
                progress.phase.name(),
                as_of.map(|it| it.as_micros() as i64),
                progress.lag().map(|it| it.as_secs_f64()),
                fault,
                table.map(|it| it.schema.as_str()),
            ]);
        };
        if let (State::Failed(problem), true) = (&declared.state, namespace.sees_everything()) {
            add(
                None,
                Progress {
                    phase: Phase::Failed,
                    as_of: None,
                    fault: Some(problem.message.clone()),
                },
            );
        }
        let tables = federation.progress(name).filter(|(table, _)| visible.contains(table));
        tables.for_each(|(table, progress)| add(Some(table), progress));
    }
    rows
}

fn sources(namespace: &Namespace) -> Vec<Row> {
    let describe = |name| {
        let source = namespace.catalog.sources.get(name)?;
        let tables = || namespace.entries().filter(|entry| entry.schema == name);
        let engines = tables().flat_map(Entry::engines).sorted().dedup().join(", ");
        Some(row![name, engines, tables().count() as u64, source.fault.as_deref()])
    };
    namespace.schemas().filter_map(describe).collect()
}

fn queries(namespace: &Namespace) -> Vec<Row> {
    let records = namespace.service.history.records(namespace.user);
    let visible = namespace.engines().map(|(name, _)| name).collect_vec();
    let rows = records.into_iter().map(|record| {
        let started = record.started.duration_since(UNIX_EPOCH).unwrap_or_default();
        let (state, progress) = (record.state(), record.profile.progress());
        // A definer view hides its engines, and a row filter may read one that the user cannot see.
        let is_shown = |engine: &str| record.read.hiding.is_empty() && visible.contains(&engine);
        let (engine, wait) = progress.slowest_engine().filter(|it| is_shown(it.0)).unzip();
        let activity = || match progress.activity() {
            text if record.read.has_secrets() && text.starts_with("reading") => "reading".into(),
            text => text,
        };
        row![
            record.id,
            record.user,
            state,
            started.as_micros() as i64,
            record.elapsed.as_secs_f64(),
            record.rows,
            record.sql,
            record.error.as_deref(),
            record.profile.span.trace_id().as_deref(),
            record.outcome.is_none().then(activity).as_deref(),
            progress.planning.as_secs_f64(),
            progress.queued.as_secs_f64(),
            engine,
            wait.map(|it| it.as_secs_f64()),
            progress.workers.join(", "),
            progress.retries,
        ]
    });
    rows.collect()
}
