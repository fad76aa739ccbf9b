//! What this planner knows of engines, sources, workers and queries.

use std::time::UNIX_EPOCH;

use datafusion::arrow::datatypes::DataType::{Float64, Int64, Timestamp, Utf8};
use datafusion::arrow::datatypes::TimeUnit;
use itertools::Itertools;

use super::{Builtin, Row, row};
use crate::namespace::{Entry, Namespace};

pub(super) static TABLES: [Builtin; 4] = [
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
        let (busy, queued) = (queue.busy() as u64, queue.queued() as u64);
        row![
            name,
            engine.kind.as_str(),
            engine.version.as_str(),
            limit,
            busy,
            queued,
            fault.as_deref()
        ]
    });
    engines.collect()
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
