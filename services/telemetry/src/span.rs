//! Spans, each given its parent explicitly: a query's work is spread over too many tasks for an
//! ambient context to follow it.

use std::borrow::Cow;
use std::collections::HashMap;
use std::time::SystemTime;

use opentelemetry::propagation::TextMapPropagator;
pub use opentelemetry::trace::SpanKind;
use opentelemetry::trace::{SpanBuilder, Status, TraceContextExt};
use opentelemetry::{Context, KeyValue, Value};
use opentelemetry_sdk::propagation::TraceContextPropagator;

use crate::pipeline::tracer;

/// The headers `traceparent` and `tracestate`, where present.
pub type TraceHeaders = HashMap<String, String>;

const MAX_HEADER_BYTES: usize = 512;

/// A span ends when its last clone is dropped, if not before. The default is no span, whose
/// children start traces of their own. Without an exporter, a span only passes on its caller's
/// trace.
#[derive(Clone, Default)]
pub struct Span(Context);

impl Span {
    /// A span in another process. `header` gives the value of the header with a name.
    pub fn remote<'a>(header: impl Fn(&str) -> Option<&'a str>) -> Self {
        let short = |name| header(name).filter(|value| value.len() <= MAX_HEADER_BYTES);
        let entry = |name: &'static str| Some((name.to_owned(), short(name)?.to_owned()));
        let headers: TraceHeaders =
            ["traceparent", "tracestate"].into_iter().filter_map(entry).collect();
        Self(TraceContextPropagator::new().extract_with_context(&Context::new(), &headers))
    }

    /// The headers from which another process makes this span with [`Span::remote`].
    pub fn headers(&self) -> TraceHeaders {
        let mut headers = TraceHeaders::new();
        TraceContextPropagator::new().inject_context(&self.0, &mut headers);
        headers.retain(|_, value| !value.is_empty());
        headers
    }

    pub fn child(&self, name: impl Into<Cow<'static, str>>, kind: SpanKind) -> Self {
        self.start(SpanBuilder::from_name(name).with_kind(kind))
    }

    pub fn child_since(&self, name: &'static str, kind: SpanKind, since: SystemTime) -> Self {
        self.start(SpanBuilder::from_name(name).with_kind(kind).with_start_time(since))
    }

    fn start(&self, builder: SpanBuilder) -> Self {
        match tracer() {
            Some(tracer) => {
                Self(Context::new().with_span(builder.start_with_context(tracer, &self.0)))
            }
            None => self.clone(),
        }
    }

    pub fn trace_id(&self) -> Option<String> {
        let span = self.0.span();
        span.span_context().is_valid().then(|| span.span_context().trace_id().to_string())
    }

    /// Whether attributes are worth working out.
    pub fn is_recording(&self) -> bool {
        self.0.span().is_recording()
    }

    pub fn set(&self, key: &'static str, value: impl Into<Value>) {
        self.0.span().set_attribute(KeyValue::new(key, value));
    }

    /// Records only the kind of error, since its message may quote a parameter or a stored value.
    pub fn fail(&self, kind: &'static str) {
        self.set("error.type", kind);
        self.0.span().set_status(Status::error(kind));
    }

    pub fn end(&self) {
        self.0.span().end();
    }

    pub fn end_at(&self, time: SystemTime) {
        self.0.span().end_with_timestamp(time);
    }
}
