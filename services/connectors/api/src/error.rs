//! How an engine's failure is reported.

use datafusion::error::DataFusionError;

/// An engine's failure, with the engine's own message. It never holds a password.
#[derive(Clone, Debug, thiserror::Error)]
#[error("engine \"{engine}\" {fault}: {message}")]
pub struct SourceError {
    pub engine: String,
    pub fault: Fault,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The engine cannot be reached, or the connection was lost. Trying again may work.
    #[error("is unavailable")]
    Unavailable,
    /// A file was replaced while it was read, or a snapshot was lost. Trying again may work.
    #[error("changed during the query")]
    Changed,
    /// A statement gave up waiting for a lock. Trying again may work.
    #[error("has a locked table")]
    Locked,
    /// The engine's settings or credentials are wrong.
    #[error("is misconfigured")]
    Misconfigured,
    /// The engine refused a statement, or failed while running it.
    #[error("failed")]
    Statement,
    /// A statement needed more memory, or more room to spill into, than the engine has.
    #[error("ran out of resources")]
    Exhausted,
    /// The engine holds a value that the column's Arrow type cannot hold.
    #[error("holds an unreadable value")]
    Value,
}

impl SourceError {
    pub fn new(engine: &str, fault: Fault, message: impl ToString) -> Self {
        Self { engine: engine.to_owned(), fault, message: message.to_string() }
    }
}

impl From<SourceError> for DataFusionError {
    fn from(error: SourceError) -> Self {
        Self::External(Box::new(error))
    }
}
