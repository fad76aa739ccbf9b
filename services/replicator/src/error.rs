//! Why a table, or a whole Materialization, could not be kept up.

use datafusion::arrow::error::ArrowError;
use datafusion::parquet::errors::ParquetError;
use tokio::task::JoinError;
use tributary_connector_api::{Fault, SourceError};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Error {
    /// The source or the store failed.
    #[error(transparent)]
    Engine(#[from] SourceError),
    /// The rows cannot be copied as they are, or the copy no longer agrees with them.
    #[error("{0}")]
    Content(String),
    /// Something else stands in the way, and may pass.
    #[error("{0}")]
    Obstacle(String),
    #[error("another replicator has taken over")]
    Deposed,
}

impl Error {
    /// Whether only the table at hand is at fault, so that the others can go on.
    pub(crate) fn is_about_content(&self) -> bool {
        matches!(self, Self::Content(_) | Self::Engine(SourceError { fault: Fault::Value, .. }))
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::Content(error.to_string())
    }
}

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        match &error {
            ParquetError::External(cause) if let Some(it) = cause.downcast_ref::<SourceError>() => {
                it.clone().into()
            }
            _ => Self::Content(error.to_string()),
        }
    }
}

impl From<JoinError> for Error {
    fn from(error: JoinError) -> Self {
        Self::Content(format!("the replicator hit a bug: {error}"))
    }
}

/// Only temporary files are opened directly.
impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Obstacle(format!("cannot use a temporary file: {error}"))
    }
}

impl From<tributary_session::Error> for Error {
    fn from(error: tributary_session::Error) -> Self {
        match error.kind {
            tributary_session::ErrorKind::Unavailable => Self::Obstacle(error.message().to_owned()),
            _ => Self::Content(error.message().to_owned()),
        }
    }
}
