//! How current each DataSource's schema is.

use std::time::Duration;

use opentelemetry::KeyValue;

use super::{Instruments, for_each};
use crate::Role;

#[derive(Clone)]
pub struct State {
    pub source: String,
    pub is_up: bool,
    /// Since the last discovery that succeeded. `None` if another process does the discovering.
    pub age: Option<Duration>,
    pub refresh_interval: Duration,
}

/// `all` is called whenever the metrics are collected.
pub fn observe(all: impl Fn() -> Vec<State> + Clone + Send + Sync + 'static) {
    let labelled = move || {
        let label = |state: State| (KeyValue::new("source", state.source.clone()), state);
        all().into_iter().map(label).collect::<Vec<_>>()
    };
    let each = |value: fn(&State) -> Option<f64>| for_each(labelled.clone(), value);
    let planner =
        ["tributary_schema_up", "tributary_schema_age", "tributary_schema_refresh_interval"];
    let operator = [
        "tributary_operator_schema_up",
        "tributary_operator_schema_age",
        "tributary_operator_schema_refresh_interval",
    ];
    for (role, [up, age, interval]) in [(Role::Planner, planner), (Role::Operator, operator)] {
        let new = Instruments::of(&[role]);
        let is_up = each(|it| Some(it.is_up.into()));
        new.gauge(up, "", "Whether its engine answers, and the last discovery succeeded.", is_up);
        let since = each(|it| it.age.map(|age| age.as_secs_f64()));
        new.gauge(age, "s", "Since the last discovery that succeeded.", since);
        let every = each(|it| Some(it.refresh_interval.as_secs_f64()));
        new.gauge(interval, "s", "How often the schema should be discovered.", every);
    }
}
