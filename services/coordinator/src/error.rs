//! Why a query ended without its answer.

use std::time::Duration;

use datafusion::error::DataFusionError;
use tokio::task::JoinError;
use tributary_connector_api::SourceError;
use tributary_execution::Failure;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Planning or running failed.
    #[error(transparent)]
    Failed(#[from] Failure),
    #[error("too many queries are waiting for engine \"{engine}\"; try again later")]
    QueueFull { engine: String },
    #[error("{user} is at the limit of {limit} queries at once; let one finish first")]
    TooManyQueries { user: String, limit: usize },
    #[error("too many rows to stage")]
    TooManyRowsToStage,
    #[error("the query was cancelled")]
    Cancelled,
    #[error("the query ran past its timeout of {}", humantime::format_duration(*.0))]
    TimedOut(Duration),
    #[error(
        "the query's result lay unread for {}, which is its idle_timeout; run it again",
        humantime::format_duration(*.0)
    )]
    Unread(Duration),
    #[error("the query hit a bug in Tributary: {0}")]
    Panicked(#[from] JoinError),
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::Failed(error.into())
    }
}

impl From<SourceError> for Error {
    fn from(error: SourceError) -> Self {
        Self::Failed(error.into())
    }
}
