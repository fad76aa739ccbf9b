//! An error inside a connector. Adding the engine's name makes it a [`SourceError`].

use tributary_connector_api::{Fault, SourceError};

#[derive(Clone, Debug)]
pub struct ConnectorError {
    pub fault: Fault,
    pub message: String,
}

impl ConnectorError {
    pub fn new(fault: Fault, message: impl ToString) -> Self {
        Self { fault, message: message.to_string() }
    }

    /// Recognizes running out of memory by the message. Some servers, such as those on the JVM,
    /// have no error code for it.
    pub fn classify_by_message(self) -> Self {
        const WORDS: [&str; 5] = [
            "OutOfMemoryError",
            "Java heap space",
            "UNABLE_TO_ACQUIRE_MEMORY",
            "Not enough memory",
            "Memory limit exceeded",
        ];
        let is_exhausted = WORDS.iter().any(|words| self.message.contains(words));
        match self.fault {
            Fault::Statement if is_exhausted => Self { fault: Fault::Exhausted, ..self },
            _ => self,
        }
    }

    pub fn of(self, engine: &str) -> SourceError {
        SourceError::new(engine, self.fault, self.message)
    }
}

impl From<std::io::Error> for ConnectorError {
    fn from(error: std::io::Error) -> Self {
        // In TLS 1.3, a server refuses a client's certificate only after the handshake.
        match error.get_ref().and_then(|cause| cause.downcast_ref()) {
            Some(alert @ rustls::Error::AlertReceived(_)) => Self::new(
                Fault::Misconfigured,
                format!("TLS failed: {alert}; see tls.certificate and tls.key"),
            ),
            _ => Self::new(Fault::Unavailable, format!("the connection was lost: {error}")),
        }
    }
}
