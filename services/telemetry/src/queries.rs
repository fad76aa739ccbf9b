//! The planner's metrics.

use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Histogram, UpDownCounter};

const SECONDS: [f64; 16] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 120.0,
    600.0,
];

/// How a query ended.
#[derive(Clone, Copy)]
pub enum Outcome {
    Succeeded,
    /// The statement was at fault.
    Invalid,
    Denied,
    /// There was no capacity for it.
    Rejected,
    Cancelled,
    TimedOut,
    /// A source, a worker or the planner was at fault.
    Failed,
}

impl Outcome {
    const ALL: [Self; 7] = [
        Self::Succeeded,
        Self::Invalid,
        Self::Denied,
        Self::Rejected,
        Self::Cancelled,
        Self::TimedOut,
        Self::Failed,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Succeeded => "succeeded",
            Self::Invalid => "invalid",
            Self::Denied => "denied",
            Self::Rejected => "rejected",
            Self::Cancelled => "cancelled",
            Self::TimedOut => "timed_out",
            Self::Failed => "failed",
        }
    }

    fn label(self) -> [KeyValue; 1] {
        [KeyValue::new("outcome", self.name())]
    }
}

pub struct QueryMetrics {
    finished: Counter<u64>,
    running: UpDownCounter<i64>,
    rows: Counter<u64>,
    duration: Histogram<f64>,
    binding: Histogram<f64>,
}

impl QueryMetrics {
    /// Counters and gauges exist from here on, so that a rate is right from the first query.
    pub fn register() -> Self {
        let meter = opentelemetry::global::meter("tributary");
        let counter = |name, text| meter.u64_counter(name).with_description(text).build();
        let histogram = |name, text| {
            let histogram = meter.f64_histogram(name).with_description(text).with_unit("s");
            histogram.with_boundaries(SECONDS.to_vec()).build()
        };
        let running = meter.i64_up_down_counter("tributary_queries_running");
        let metrics = Self {
            finished: counter("tributary_queries", "Queries that ended, by outcome."),
            running: running.with_description("Queries that are queued or running.").build(),
            rows: counter("tributary_result_rows", "Rows sent to clients by queries that ended."),
            duration: histogram(
                "tributary_query_duration",
                "From a query's start to its last row.",
            ),
            binding: histogram("tributary_binding_duration", "Parsing and binding a statement."),
        };
        Outcome::ALL.iter().for_each(|outcome| metrics.finished.add(0, &outcome.label()));
        metrics.running.add(0, &[]);
        metrics.rows.add(0, &[]);
        metrics
    }

    pub fn bound(&self, elapsed: Duration) {
        self.binding.record(elapsed.as_secs_f64(), &[]);
    }

    pub fn running_changed(&self, by: i64) {
        self.running.add(by, &[]);
    }

    pub fn finished(&self, outcome: Outcome, elapsed: Duration, rows: u64) {
        self.finished.add(1, &outcome.label());
        self.duration.record(elapsed.as_secs_f64(), &outcome.label());
        self.rows.add(rows, &[]);
    }
}
