//! Every metric, by subject. `docs/operations.md` lists them as Prometheus names them.
//!
//! A label is one of a few fixed words, or the name of a resource. Counters and gauges exist from
//! start-up, so that a rate is right from the first event.

pub mod engines;
pub mod materializations;
pub mod operator;
pub mod process;
pub mod queries;
pub mod schemas;
pub mod stages;

use std::sync::LazyLock;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{
    AsyncInstrument, Counter, Histogram, Meter, MeterProvider, NoopMeterProvider, UpDownCounter,
};

use crate::Role;
use crate::pipeline::role;

const DURATION_BUCKETS: [f64; 16] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 120.0,
    600.0,
];

/// The roles that run operators and send statements.
const EXECUTORS: &[Role] = &[Role::Planner, Role::Worker];

pub(crate) fn register() {
    LazyLock::force(&queries::METRICS);
    LazyLock::force(&stages::METRICS);
    LazyLock::force(&materializations::METRICS);
    LazyLock::force(&operator::METRICS);
    LazyLock::force(&process::SPILLED);
    process::observe();
}

/// Defines the values of a label.
macro_rules! label {
    ($(#[$about:meta])* $name:ident as $key:literal {
        $($(#[$meaning:meta])* $variant:ident = $value:literal,)*
    }) => {
        $(#[$about])*
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum $name { $($(#[$meaning])* $variant,)* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $value,)* }
            }

            fn label(self) -> opentelemetry::KeyValue {
                opentelemetry::KeyValue::new($key, self.name())
            }
        }
    };
}
use label;

/// Makes instruments. Prometheus adds to each name its unit, and `_total` to a counter's.
struct Instruments(Meter);

impl Instruments {
    /// The instruments record nothing unless this process has one of `roles`.
    fn of(roles: &[Role]) -> Self {
        Self(match role().is_some_and(|role| roles.contains(&role)) {
            true => opentelemetry::global::meter("tributary"),
            false => NoopMeterProvider::new().meter("tributary"),
        })
    }

    fn counter(&self, name: &'static str, unit: &'static str, text: &'static str) -> Counter<f64> {
        self.0.f64_counter(name).with_unit(unit).with_description(text).build()
    }

    fn up_down_counter(&self, name: &'static str, text: &'static str) -> UpDownCounter<i64> {
        self.0.i64_up_down_counter(name).with_description(text).build()
    }

    fn durations(&self, name: &'static str, text: &'static str) -> Histogram<f64> {
        let histogram = self.0.f64_histogram(name).with_description(text).with_unit("s");
        histogram.with_boundaries(DURATION_BUCKETS.to_vec()).build()
    }

    /// `observe` is called whenever the metrics are collected.
    fn gauge(
        &self,
        name: &'static str,
        unit: &'static str,
        text: &'static str,
        observe: impl Fn(&dyn AsyncInstrument<f64>) + Send + Sync + 'static,
    ) {
        let gauge = self.0.f64_observable_gauge(name).with_unit(unit).with_description(text);
        gauge.with_callback(observe).build();
    }
}

/// A gauge callback that reports one series for each resource of `all` that has a `value`.
fn for_each<T: 'static>(
    all: impl Fn() -> Vec<(KeyValue, T)> + Send + Sync + 'static,
    value: fn(&T) -> Option<f64>,
) -> impl Fn(&dyn AsyncInstrument<f64>) + Send + Sync + 'static {
    move |gauge| {
        for (label, state) in all() {
            if let Some(value) = value(&state) {
                gauge.observe(value, &[label]);
            }
        }
    }
}
