//! A planner's queries and their plans.

use std::sync::LazyLock;
use std::time::Duration;

use opentelemetry::metrics::{Counter, Histogram, UpDownCounter};

use super::{Instruments, label};
use crate::Role;

const ERROR_FACTOR_BUCKETS: [f64; 9] = [1.1, 1.5, 2.0, 4.0, 10.0, 30.0, 100.0, 1e3, 1e4];

label! {
    /// How a query ended.
    Outcome as "outcome" {
        Succeeded = "succeeded",
        /// The statement was at fault.
        Invalid = "invalid",
        Denied = "denied",
        /// There was no capacity for it.
        Rejected = "rejected",
        Cancelled = "cancelled",
        TimedOut = "timed_out",
        /// A source, a worker or the planner was at fault.
        Failed = "failed",
    }
}

label! {
    /// Something that a plan does.
    Choice as "choice" {
        PushedJoin = "pushed_join",
        HashJoin = "hash_join",
        MergeJoin = "merge_join",
        KeyJoin = "key_join",
        LookupJoin = "lookup_join",
        PushedAggregate = "pushed_aggregate",
        LocalAggregate = "local_aggregate",
        OnWorkers = "on_workers",
        InPlanner = "in_planner",
    }
}

label! {
    /// Why a query was started again.
    Retry as "reason" {
        SourceLost = "source_lost",
        SourceChanged = "source_changed",
        WorkerLost = "worker_lost",
        OutOfMemory = "out_of_memory",
        /// A stage could not be sent to workers, so the query was planned again without them.
        Stages = "stages",
        SourceExhausted = "source_exhausted",
        Staging = "staging",
        BetterPlan = "better_plan",
        Preempted = "preempted",
        /// It was waiting for a locked table, and gave its connections to other queries.
        Locked = "locked",
        /// A Materialization could not be read, so the query read its source.
        CopyLost = "copy_lost",
    }
}

label! {
    /// Whose rows were estimated.
    Estimated as "of" {
        Result = "result",
        Statement = "statement",
    }
}

label! {
    /// What the plan cache had for a statement with parameters.
    PlanLookup as "result" {
        Hit = "hit",
        /// The catalog had changed, in nothing that the statement depends on.
        Revalidated = "revalidated",
        /// The statement's plans were made and kept.
        Miss = "miss",
        /// The statement, or its values, cannot use a kept plan.
        Bypassed = "bypassed",
    }
}

pub(super) struct Metrics {
    finished: Counter<f64>,
    running: UpDownCounter<i64>,
    rows: Counter<f64>,
    choices: Counter<f64>,
    retries: Counter<f64>,
    plan_lookups: Counter<f64>,
    duration: Histogram<f64>,
    binding: Histogram<f64>,
    planning: Histogram<f64>,
    queue: Histogram<f64>,
    estimate_error: Histogram<f64>,
}

pub(super) static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let new = Instruments::of(&[Role::Planner]);
    let estimate_error = new.0.f64_histogram("tributary_estimate_error").with_unit("1");
    let metrics = Metrics {
        finished: new.counter("tributary_queries", "", "Queries that ended, by outcome."),
        running: new
            .up_down_counter("tributary_queries_running", "Queries that are queued or running."),
        rows: new.counter("tributary_result_rows", "", "Rows sent to clients by ended queries."),
        choices: new.counter("tributary_plan_choices", "", "What the plans that ran chose to do."),
        retries: new.counter("tributary_query_retries", "", "Times that a query started again."),
        plan_lookups: new.counter("tributary_plan_cache_lookups", "", "Uses of the plan cache."),
        duration: new.durations("tributary_query_duration", "From a query's start to its end."),
        binding: new.durations("tributary_binding_duration", "Parsing and binding a statement."),
        planning: new.durations("tributary_planning_duration", "Rewriting and placing a query."),
        queue: new.durations("tributary_queue_duration", "Waiting for workers and connections."),
        estimate_error: estimate_error
            .with_description("The larger of estimated and actual rows, over the smaller.")
            .with_boundaries(ERROR_FACTOR_BUCKETS.to_vec())
            .build(),
    };
    Outcome::ALL.iter().for_each(|it| metrics.finished.add(0.0, &[it.label()]));
    Choice::ALL.iter().for_each(|it| metrics.choices.add(0.0, &[it.label()]));
    Retry::ALL.iter().for_each(|it| metrics.retries.add(0.0, &[it.label()]));
    PlanLookup::ALL.iter().for_each(|it| metrics.plan_lookups.add(0.0, &[it.label()]));
    metrics.running.add(0, &[]);
    metrics.rows.add(0.0, &[]);
    metrics
});

pub fn bound(elapsed: Duration) {
    METRICS.binding.record(elapsed.as_secs_f64(), &[]);
}

pub fn planned(elapsed: Duration) {
    METRICS.planning.record(elapsed.as_secs_f64(), &[]);
}

pub fn queued(elapsed: Duration) {
    METRICS.queue.record(elapsed.as_secs_f64(), &[]);
}

pub fn chose(choice: Choice) {
    METRICS.choices.add(1.0, &[choice.label()]);
}

pub fn looked_up_plan(result: PlanLookup) {
    METRICS.plan_lookups.add(1.0, &[result.label()]);
}

pub fn retried(reason: Retry) {
    METRICS.retries.add(1.0, &[reason.label()]);
}

pub fn estimated(of: Estimated, estimate: f64, actual: f64) {
    let (estimate, actual) = (estimate.max(1.0), actual.max(1.0));
    METRICS.estimate_error.record(estimate.max(actual) / estimate.min(actual), &[of.label()]);
}

pub fn running_changed(by: i64) {
    METRICS.running.add(by, &[]);
}

pub fn finished(outcome: Outcome, elapsed: Duration, rows: u64) {
    METRICS.finished.add(1.0, &[outcome.label()]);
    METRICS.duration.record(elapsed.as_secs_f64(), &[outcome.label()]);
    METRICS.rows.add(rows as f64, &[]);
}

pub fn observe_workers(count: impl Fn() -> usize + Send + Sync + 'static) {
    Instruments::of(&[Role::Planner]).gauge(
        "tributary_workers_known",
        "",
        "The workers that this planner may ask.",
        move |gauge| gauge.observe(count() as f64, &[]),
    );
}
