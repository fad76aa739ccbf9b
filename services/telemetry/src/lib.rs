//! Traces, metrics, logs and health endpoints.
//!
//! Any crate may log through `tracing`, open a [`Span`], and record one of the [`metrics`]. This one
//! decides where that goes. It knows nothing of queries beyond the names of their metrics.
//!
//! Recording never waits: exporters have threads of their own, and drop what they cannot deliver.

mod http;
mod logs;
pub mod metrics;
mod otlp;
mod pipeline;
mod span;

pub use http::{Health, serve_http};
pub use logs::{LogFormat, init_logs};
pub use pipeline::{Role, flush, start};
pub use span::{Span, SpanKind, TraceHeaders};
