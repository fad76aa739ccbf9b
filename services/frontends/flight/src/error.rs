//! A session's errors as gRPC statuses.

use std::fmt::Display;

use arrow_flight::error::FlightError;
use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use tonic::{Code, Status};
use tributary_session::ErrorKind;

/// A status travels in HTTP/2 trailers, of which some clients accept only 8 KiB, once escaped.
const MAX_MESSAGE_BYTES: usize = 2000;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Session(#[from] tributary_session::Error),
    /// Reading the client's own stream failed.
    #[error(transparent)]
    Stream(Box<Status>),
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        tributary_session::Error::new(kind, message).into()
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn unsupported(what: impl Display) -> Self {
        tributary_session::Error::unsupported(what).into()
    }

    pub(crate) fn read_only(what: impl Display) -> Self {
        tributary_session::Error::read_only(what).into()
    }

    pub(crate) fn over_limit(what: &str, limit: usize) -> Self {
        tributary_session::Error::over_limit(what, limit).into()
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let error = match error {
            Error::Session(error) => error,
            Error::Stream(status) => return Self::new(status.code(), status.message()),
        };
        let message = error.message();
        let kept = &message[..message.floor_char_boundary(MAX_MESSAGE_BYTES)];
        let ellipsis = if kept.len() < message.len() { "..." } else { "" };
        Self::new(code(error.kind), format!("{kept}{ellipsis}{}", error.suffix()))
    }
}

fn code(kind: ErrorKind) -> Code {
    match kind {
        ErrorKind::Cancelled => Code::Cancelled,
        ErrorKind::DeadlineExceeded => Code::DeadlineExceeded,
        ErrorKind::FailedPrecondition => Code::FailedPrecondition,
        ErrorKind::Internal => Code::Internal,
        ErrorKind::InvalidArgument => Code::InvalidArgument,
        ErrorKind::NotFound => Code::NotFound,
        ErrorKind::OutOfRange => Code::OutOfRange,
        ErrorKind::PermissionDenied => Code::PermissionDenied,
        ErrorKind::ResourceExhausted => Code::ResourceExhausted,
        ErrorKind::Unauthenticated => Code::Unauthenticated,
        ErrorKind::Unavailable => Code::Unavailable,
        ErrorKind::Unimplemented => Code::Unimplemented,
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Self::Stream(Box::new(status))
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::Session(error.into())
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::Session(error.into())
    }
}

impl From<prost::DecodeError> for Error {
    fn from(error: prost::DecodeError) -> Self {
        Self::invalid(format!("the request is not a Flight SQL message: {error}"))
    }
}

impl From<FlightError> for Error {
    fn from(error: FlightError) -> Self {
        match error {
            FlightError::Tonic(status) => Self::Stream(status),
            FlightError::Arrow(error) => error.into(),
            other => Self::new(ErrorKind::Internal, other),
        }
    }
}
