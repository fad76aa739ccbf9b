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
        columns: &[("name", Utf8), ("kind", Utf8), ("version", Utf8), ("connection_limit", Int64)],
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
            namespace.planner.workers.borrow().iter().map(|at| row![at.as_str()]).collect()
        },
    },
];

fn engines(namespace: &Namespace) -> Vec<Row> {
    let engines = namespace.engines().map(|(name, engine)| {
        row![name, engine.kind.as_str(), engine.version.as_str(), engine.connections]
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
    let reports = namespace.planner.queries.reports(namespace.user);
    let rows = reports.into_iter().map(|report| {
        let started = report.started.duration_since(UNIX_EPOCH).unwrap_or_default();
        row![
            report.id,
            report.user,
            report.state,
            started.as_micros() as i64,
            report.elapsed.as_secs_f64(),
            report.rows,
            report.sql,
            report.error.as_deref(),
        ]
    });
    rows.collect()
}
