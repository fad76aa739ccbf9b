//! Connects this process's spans and metrics to their exporters.

use std::sync::{LazyLock, OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{env, thread};

use opentelemetry::KeyValue;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::resource::{EnvResourceDetector, TelemetryResourceDetector};
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use prometheus::Registry;

use crate::{metrics, otlp};

/// How long an exit waits for a collector.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// What `/metrics` shows.
pub(crate) static REGISTRY: LazyLock<Registry> = LazyLock::new(Registry::new);
static PIPELINE: OnceLock<Pipeline> = OnceLock::new();

/// What a process is, which decides the metrics that it has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Planner,
    Worker,
    Operator,
    Replicator,
    /// `tributary query`, which ends too soon to have metrics.
    Command,
}

struct Pipeline {
    role: Role,
    traces: Option<(SdkTracerProvider, SdkTracer)>,
    metrics: Option<SdkMeterProvider>,
}

/// Call this before recording anything. `is_scraped` says whether `/metrics` will be served.
///
/// An exporter that cannot be set up is logged and left out: queries matter more.
pub fn start(role: Role, is_scraped: bool) {
    PIPELINE.get_or_init(|| {
        let resource = resource(role);
        let metrics = (role != Role::Command).then(|| meter_provider(&resource, is_scraped));
        let traces = or_logged(otlp::span_exporter(role)).flatten().map(|exporter| {
            let provider = SdkTracerProvider::builder().with_resource(resource);
            let provider = provider.with_batch_exporter(exporter).build();
            let tracer = provider.tracer("tributary");
            (provider, tracer)
        });
        Pipeline { role, traces, metrics: metrics.flatten() }
    });
    metrics::register();
}

/// Sends what has not been sent yet, before the process exits.
pub fn flush() {
    let Some(Pipeline { traces, metrics, .. }) = PIPELINE.get() else { return };
    let (done, all_done) = mpsc::channel();
    if let Some((traces, _)) = traces {
        let done = done.clone();
        thread::spawn(move || done.send(traces.shutdown().is_ok()));
    }
    if let Some(metrics) = metrics {
        let done = done.clone();
        thread::spawn(move || done.send(metrics.shutdown().is_ok()));
    }
    drop(done);
    let deadline = Instant::now() + FLUSH_TIMEOUT;
    while all_done.recv_timeout(deadline.saturating_duration_since(Instant::now())).is_ok() {}
}

pub(crate) fn role() -> Option<Role> {
    PIPELINE.get().map(|pipeline| pipeline.role)
}

pub(crate) fn tracer() -> Option<&'static SdkTracer> {
    PIPELINE.get()?.traces.as_ref().map(|(_, tracer)| tracer)
}

fn meter_provider(resource: &Resource, is_scraped: bool) -> Option<SdkMeterProvider> {
    let prometheus = opentelemetry_prometheus::exporter()
        .with_registry(REGISTRY.clone())
        .without_target_info()
        .scope_info_enabled(false);
    let scraped = is_scraped.then(|| or_logged(prometheus.build())).flatten();
    let pushed = or_logged(otlp::metric_exporter()).flatten();
    if scraped.is_none() && pushed.is_none() {
        return None;
    }
    let mut provider = SdkMeterProvider::builder().with_resource(resource.clone());
    if let Some(reader) = scraped {
        provider = provider.with_reader(reader);
    }
    if let Some(exporter) = pushed {
        provider = provider.with_periodic_exporter(exporter);
    }
    let provider = provider.build();
    opentelemetry::global::set_meter_provider(provider.clone());
    Some(provider)
}

/// Later attributes replace earlier ones, so the environment has the last word.
fn resource(role: Role) -> Resource {
    let service = match role {
        Role::Planner => "tributary-planner",
        Role::Worker => "tributary-worker",
        Role::Operator => "tributary-operator",
        Role::Replicator => "tributary-replicator",
        Role::Command => "tributary-query",
    };
    let host = env::var("HOSTNAME").unwrap_or_else(|_| service.to_owned());
    Resource::builder_empty()
        .with_service_name(service)
        .with_attributes([
            KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
            KeyValue::new("service.instance.id", format!("{host}/{}", std::process::id())),
        ])
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_detector(Box::new(EnvResourceDetector::new()))
        .with_attributes(otlp::variable("SERVICE_NAME").map(|it| KeyValue::new("service.name", it)))
        .build()
}

fn or_logged<T>(exporter: Result<T, impl std::fmt::Display>) -> Option<T> {
    exporter.inspect_err(|error| tracing::error!(%error, "going on without an exporter")).ok()
}
