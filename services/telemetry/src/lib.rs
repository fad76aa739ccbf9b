//! Logs, metrics and health endpoints.
//!
//! Any crate may log through `tracing` and measure through OpenTelemetry's global meter. This one
//! decides where that goes. It knows nothing of queries beyond the names of their metrics.

mod http;
mod logs;
mod queries;

pub use http::{Health, Metrics, serve_http};
pub use logs::{LogFormat, init_logs};
pub use queries::{Outcome, QueryMetrics};
