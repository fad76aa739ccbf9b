//! What a process uses of its machine.

use std::fs::read_to_string;
use std::sync::LazyLock;

use opentelemetry::KeyValue;
use opentelemetry::metrics::Counter;

use super::{EXECUTORS, Instruments};
use crate::Role;

/// The unit of CPU time in `/proc` (`USER_HZ`), whatever the kernel's own tick rate.
const TICKS_PER_SECOND: f64 = 100.0;

pub(super) static SPILLED: LazyLock<Counter<f64>> = LazyLock::new(|| {
    let text = "Bytes written to temporary files.";
    let spilled = Instruments::of(EXECUTORS).counter("tributary_spilled", "By", text);
    spilled.add(0.0, &[]);
    spilled
});

pub fn spilled(bytes: usize) {
    SPILLED.add(bytes as f64, &[]);
}

/// `reserved` and `on_disk` are called whenever the metrics are collected.
pub fn observe_memory(
    limit: Option<usize>,
    reserved: impl Fn() -> usize + Send + Sync + 'static,
    on_disk: impl Fn() -> u64 + Send + Sync + 'static,
) {
    let new = Instruments::of(EXECUTORS);
    new.gauge("tributary_memory_limit", "By", "What queries may reserve; 0 is all.", move |it| {
        it.observe(limit.unwrap_or(0) as f64, &[]);
    });
    new.gauge("tributary_memory_reserved", "By", "What queries have reserved.", move |it| {
        it.observe(reserved() as f64, &[]);
    });
    new.gauge("tributary_spill_files", "By", "The size of the temporary files.", move |it| {
        it.observe(on_disk() as f64, &[]);
    });
}

pub(super) fn observe() {
    Instruments::of(&[Role::Planner, Role::Worker, Role::Operator, Role::Replicator]).gauge(
        "tributary_build_info",
        "",
        "Always 1. Its label is the version that runs.",
        |it| it.observe(1.0, &[KeyValue::new("version", env!("CARGO_PKG_VERSION"))]),
    );
    let new = Instruments::of(EXECUTORS);
    new.gauge("tributary_memory_resident", "By", "The whole process's memory.", |it| {
        resident_bytes().into_iter().for_each(|bytes| it.observe(bytes, &[]));
    });
    new.0
        .f64_observable_counter("tributary_cpu")
        .with_unit("s")
        .with_description("The whole process's processor time.")
        .with_callback(|it| cpu_seconds().into_iter().for_each(|time| it.observe(time, &[])))
        .build();
}

fn resident_bytes() -> Option<f64> {
    let status = read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmRSS:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0)
}

/// `utime` and `stime`, which follow the program's name and eleven other fields.
fn cpu_seconds() -> Option<f64> {
    let stat = read_to_string("/proc/self/stat").ok()?;
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    Some(ticks.map(|it| it.parse::<f64>().ok()).sum::<Option<f64>>()? / TICKS_PER_SECOND)
}
