//! The statements and connections of each QueryEngine.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Histogram, UpDownCounter};

use super::{EXECUTORS, Instruments, for_each, label};
use crate::Role;

label! {
    /// How an engine failed.
    Failure as "fault" {
        Unavailable = "unavailable",
        Misconfigured = "misconfigured",
        Statement = "statement",
        Exhausted = "exhausted",
        Value = "value",
        Locked = "locked",
    }
}

label! {
    /// What a statement is waiting for.
    Wait as "phase" {
        /// The engine's first rows.
        Answering = "answering",
        /// Further rows: the engine or the network.
        Sending = "sending",
        /// Tributary, which is not ready for more rows.
        HeldBack = "held_back",
    }
}

struct Metrics {
    statements: Counter<f64>,
    running: UpDownCounter<i64>,
    rows: Counter<f64>,
    bytes: Counter<f64>,
    errors: Counter<f64>,
    time: Counter<f64>,
    duration: Histogram<f64>,
}

static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let new = Instruments::of(EXECUTORS);
    Metrics {
        statements: new.counter("tributary_engine_statements", "", "Statements sent."),
        running: new
            .up_down_counter("tributary_engine_statements_running", "Statements that are open."),
        rows: new.counter("tributary_engine_rows", "", "Rows received."),
        bytes: new.counter("tributary_engine_received", "By", "Bytes received, as Arrow."),
        errors: new.counter("tributary_engine_errors", "", "Statements that failed."),
        time: new.counter("tributary_engine_time", "s", "What statements spent their time on."),
        duration: new.durations(
            "tributary_engine_statement_duration",
            "From sending a statement to its end.",
        ),
    }
});

/// One engine's series.
pub struct Engine([KeyValue; 1]);

impl Engine {
    pub fn named(name: &str) -> Self {
        Self([KeyValue::new("engine", Arc::<str>::from(name))])
    }

    pub fn started(&self) {
        METRICS.statements.add(1.0, &self.0);
        METRICS.running.add(1, &self.0);
    }

    pub fn received(&self, rows: usize, bytes: usize) {
        METRICS.rows.add(rows as f64, &self.0);
        METRICS.bytes.add(bytes as f64, &self.0);
    }

    pub fn waited(&self, wait: Wait, time: Duration) {
        METRICS.time.add(time.as_secs_f64(), &self.and(wait.label()));
    }

    pub fn failed(&self, failure: Failure) {
        METRICS.errors.add(1.0, &self.and(failure.label()));
    }

    pub fn ended(&self, elapsed: Duration) {
        METRICS.running.add(-1, &self.0);
        METRICS.duration.record(elapsed.as_secs_f64(), &self.0);
    }

    fn and(&self, label: KeyValue) -> [KeyValue; 2] {
        [self.0[0].clone(), label]
    }

    fn make_series(&self) {
        METRICS.statements.add(0.0, &self.0);
        METRICS.running.add(0, &self.0);
        self.received(0, 0);
        Wait::ALL.iter().for_each(|wait| self.waited(*wait, Duration::ZERO));
        Failure::ALL.iter().for_each(|it| METRICS.errors.add(0.0, &self.and(it.label())));
    }
}

pub struct State {
    pub name: String,
    /// Whether it answered when it was last asked. `None` until then.
    pub is_up: Option<bool>,
    /// The connection limit of the whole cluster.
    pub limit: u32,
    /// Connections for which this process has issued permits.
    pub busy: usize,
    /// Queries that wait in this process for a connection.
    pub queued: usize,
}

/// `all` is called whenever the metrics are collected.
pub fn observe(all: impl Fn() -> Vec<State> + Clone + Send + Sync + 'static) {
    // An instrument cannot be made during a collection.
    LazyLock::force(&METRICS);
    let labelled = move || {
        let label = |state: State| {
            let engine = Engine::named(&state.name);
            engine.make_series();
            let Engine([label]) = engine;
            (label, state)
        };
        all().into_iter().map(label).collect::<Vec<_>>()
    };
    let each = |value: fn(&State) -> Option<f64>| for_each(labelled.clone(), value);
    Instruments::of(EXECUTORS).gauge(
        "tributary_engine_connection_limit",
        "",
        "The connections that the whole cluster may keep busy.",
        each(|it| Some(it.limit.into())),
    );
    let planner = Instruments::of(&[Role::Planner]);
    planner.gauge(
        "tributary_engine_up",
        "",
        "Whether the engine answered when this planner last asked.",
        each(|it| it.is_up.map(f64::from)),
    );
    planner.gauge(
        "tributary_engine_connections",
        "",
        "The connections that this planner has granted, to workers too.",
        each(|it| Some(it.busy as f64)),
    );
    planner.gauge(
        "tributary_engine_queued_queries",
        "",
        "Queries that wait for a connection.",
        each(|it| Some(it.queued as f64)),
    );
    Instruments::of(&[Role::Operator]).gauge(
        "tributary_operator_engine_up",
        "",
        "Whether the engine answered when it was last asked.",
        each(|it| it.is_up.map(f64::from)),
    );
}
