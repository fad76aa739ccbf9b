//! A [`SourceError`] on its way up to the connector that knows the engine's name.

use crate::{Fault, SourceError};

#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub fault: Fault,
    pub message: String,
}

impl Failure {
    pub(crate) fn new(fault: Fault, message: impl ToString) -> Self {
        Self { fault, message: message.to_string() }
    }

    pub(crate) fn of(self, engine: &str) -> SourceError {
        SourceError::new(engine, self.fault, self.message)
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::new(Fault::Unavailable, format!("the connection was lost: {error}"))
    }
}
