//! Logs go to stderr, so that stdout holds only results.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::ParseError;

#[derive(Clone, Copy)]
pub enum LogFormat {
    Text,
    Json,
}

/// Holds these libraries at `warn`, since at finer levels they log statements, parameters and
/// headers.
const LIBRARY_FILTER: &str = "tokio_postgres=warn,mysql_async=warn,sqlparser=warn,h2=warn,datafusion=warn,opentelemetry=warn";

/// `filter` is a level, or a list such as `warn,audit=info`.
pub fn init_logs(filter: &str, format: LogFormat) -> Result<(), ParseError> {
    let logs = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_new(format!("{LIBRARY_FILTER},{filter}"))?)
        .log_internal_errors(false)
        .with_writer(stderr);
    match format {
        LogFormat::Text => logs.with_ansi(stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    Ok(())
}
