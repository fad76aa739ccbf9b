//! Materializations as planners see them, the replicator's work, and the result cache.

use std::sync::LazyLock;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::Counter;

use super::{Instruments, for_each, label};
use crate::Role;

/// A planner may replicate too.
const REPLICATORS: &[Role] = &[Role::Replicator, Role::Planner];

label! {
    /// What came of a query's wish to read a Materialization.
    Proof as "outcome" {
        Read = "read",
        /// It was not provably fresh enough in time.
        Behind = "behind",
    }
}

label! {
    /// How the replicator came by a row.
    Copied as "origin" {
        Load = "load",
        Change = "change",
    }
}

pub(super) struct Metrics {
    proofs: Counter<f64>,
    reused: Counter<f64>,
    rows: Counter<f64>,
}

pub(super) static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let (planner, replicator) = (Instruments::of(&[Role::Planner]), Instruments::of(REPLICATORS));
    let wishes = "Queries for which a Materialization was cheaper than its source.";
    let metrics = Metrics {
        proofs: planner.counter("tributary_materialization_queries", "", wishes),
        reused: planner.counter("tributary_result_cache_hits", "", "Results that were reused."),
        rows: replicator.counter(
            "tributary_replicator_rows",
            "",
            "Rows loaded, and changes applied.",
        ),
    };
    metrics.reused.add(0.0, &[]);
    metrics
});

#[derive(Clone)]
pub struct State {
    pub name: String,
    pub failed_tables: usize,
    /// `None` until a table is ready.
    pub lag: Option<Duration>,
    pub interval: Duration,
}

#[derive(Clone)]
pub struct Slot {
    pub engine: String,
    pub retained_bytes: u64,
    pub limit: u64,
}

fn named(name: &str) -> KeyValue {
    KeyValue::new("materialization", name.to_owned())
}

pub fn wished_for(name: &str, proof: Proof) {
    METRICS.proofs.add(1.0, &[named(name), proof.label()]);
}

pub fn reused_result() {
    METRICS.reused.add(1.0, &[]);
}

pub fn copied(name: &str, origin: Copied, rows: usize) {
    METRICS.rows.add(rows as f64, &[named(name), origin.label()]);
}

/// `all` is called whenever the metrics are collected.
pub fn observe(all: impl Fn() -> Vec<State> + Clone + Send + Sync + 'static) {
    let labelled = move || all().into_iter().map(|it| (named(&it.name), it)).collect::<Vec<_>>();
    let each = |value: fn(&State) -> Option<f64>| for_each(labelled.clone(), value);
    let new = Instruments::of(&[Role::Planner]);
    let lag = each(|it| it.lag.map(|lag| lag.as_secs_f64()));
    new.gauge("tributary_materialization_lag", "s", "How old the copy may be.", lag);
    let every = each(|it| Some(it.interval.as_secs_f64()));
    new.gauge("tributary_materialization_interval", "s", "Its refresh.interval.", every);
    let failed = each(|it| Some(it.failed_tables as f64));
    new.gauge("tributary_materialization_failed_tables", "", "Tables that are not kept.", failed);
}

/// `all` is called whenever the metrics are collected.
pub fn observe_slots(all: impl Fn() -> Vec<Slot> + Clone + Send + Sync + 'static) {
    let label = |slot: Slot| (KeyValue::new("engine", slot.engine.clone()), slot);
    let labelled = move || all().into_iter().map(label).collect::<Vec<_>>();
    let each = |value: fn(&Slot) -> Option<f64>| for_each(labelled.clone(), value);
    let new = Instruments::of(REPLICATORS);
    let retained = each(|it| Some(it.retained_bytes as f64));
    new.gauge("tributary_replicator_retained_wal", "By", "WAL that the slot holds back.", retained);
    let limit = each(|it| Some(it.limit as f64));
    new.gauge("tributary_replicator_retained_wal_limit", "By", "Past this it is dropped.", limit);
}
