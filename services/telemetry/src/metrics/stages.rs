//! A worker's stages.

use std::sync::LazyLock;

use opentelemetry::metrics::{Counter, UpDownCounter};

use super::Instruments;
use crate::Role;

pub(super) struct Metrics {
    started: Counter<f64>,
    running: UpDownCounter<i64>,
}

pub(super) static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let new = Instruments::of(&[Role::Worker]);
    let metrics = Metrics {
        started: new.counter("tributary_stages", "", "Stages that this worker took part in."),
        running: new
            .up_down_counter("tributary_stages_running", "Stages whose queries have not ended."),
    };
    metrics.started.add(0.0, &[]);
    metrics.running.add(0, &[]);
    metrics
});

pub fn started() {
    METRICS.started.add(1.0, &[]);
    METRICS.running.add(1, &[]);
}

pub fn ended() {
    METRICS.running.add(-1, &[]);
}

/// `demand` is called whenever the metrics are collected.
pub fn observe_demand(demand: impl Fn() -> f64 + Send + Sync + 'static) {
    Instruments::of(&[Role::Worker]).gauge(
        "tributary_worker_demand",
        "",
        "This worker's part of the workers that running queries would take. Above 1, they are short.",
        move |gauge| gauge.observe(demand(), &[]),
    );
}
