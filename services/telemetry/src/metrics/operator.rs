//! The operator's controllers.

use std::sync::LazyLock;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Gauge, Histogram};

use super::Instruments;
use crate::Role;

pub(super) struct Metrics {
    reconciles: Counter<f64>,
    duration: Histogram<f64>,
    leader: Gauge<u64>,
}

pub(super) static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let new = Instruments::of(&[Role::Operator]);
    let leader = new.0.u64_gauge("tributary_operator_leader");
    let metrics = Metrics {
        reconciles: new.counter("tributary_operator_reconciles", "", "Reconciles that ended."),
        duration: new.durations("tributary_operator_reconcile_duration", "One reconcile."),
        leader: leader.with_description("Whether this operator leads.").build(),
    };
    metrics.leader.record(0, &[]);
    metrics
});

/// Creates the reconcile counters of one kind of resource, at zero.
pub fn controls(kind: &str) {
    for succeeded in [true, false] {
        METRICS.reconciles.add(0.0, &labels(kind, succeeded));
    }
}

pub fn reconciled(kind: &str, succeeded: bool, elapsed: Duration) {
    let labels = labels(kind, succeeded);
    METRICS.reconciles.add(1.0, &labels);
    METRICS.duration.record(elapsed.as_secs_f64(), &labels[..1]);
}

pub fn leads(is_leader: bool) {
    METRICS.leader.record(is_leader.into(), &[]);
}

fn labels(kind: &str, succeeded: bool) -> [KeyValue; 2] {
    let outcome = if succeeded { "succeeded" } else { "failed" };
    [KeyValue::new("kind", kind.to_owned()), KeyValue::new("outcome", outcome)]
}
