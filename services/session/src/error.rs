//! What a client is told when a call fails.

use std::error::Error as StdError;
use std::fmt::{self, Display};

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::tokenizer::Location;
use tributary_connector_api::{Fault, SourceError};
use tributary_execution::{Abandoned, Failure};
use tributary_sql::SqlState;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A message for people, and a kind that tells a program whether to try again.
#[derive(Clone, Debug)]
pub struct Error {
    pub kind: ErrorKind,
    message: String,
    /// Set if the statement itself failed, rather than the call that carried it.
    state: Option<SqlState>,
    pub(crate) position: Option<Location>,
    /// The engine that failed a statement, or gave a value that its column cannot hold.
    pub(crate) refused_by: Option<String>,
    /// The engine that the error comes from, for any reason.
    pub(crate) engine: Option<String>,
}

/// The audit log prints these names, which are also those of gRPC's status codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Cancelled,
    DeadlineExceeded,
    FailedPrecondition,
    Internal,
    InvalidArgument,
    NotFound,
    OutOfRange,
    PermissionDenied,
    ResourceExhausted,
    Unauthenticated,
    Unavailable,
    Unimplemented,
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        let message = message.to_string();
        Self { kind, message, state: None, position: None, refused_by: None, engine: None }
    }

    /// The message without the SQLSTATE and the position, for use in another message.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The nearest SQLSTATE for an error that has only a kind.
    pub(crate) fn state(&self) -> SqlState {
        self.state.unwrap_or(match self.kind {
            ErrorKind::Cancelled | ErrorKind::DeadlineExceeded => SqlState::QueryCanceled,
            ErrorKind::FailedPrecondition => SqlState::ObjectNotInPrerequisiteState,
            ErrorKind::InvalidArgument => SqlState::InvalidParameterValue,
            ErrorKind::NotFound => SqlState::UndefinedTable,
            ErrorKind::OutOfRange => SqlState::NumericValueOutOfRange,
            ErrorKind::PermissionDenied => SqlState::InsufficientPrivilege,
            ErrorKind::ResourceExhausted => SqlState::InsufficientResources,
            ErrorKind::Unauthenticated => SqlState::InvalidAuthorization,
            ErrorKind::Unavailable => SqlState::ConnectionFailure,
            ErrorKind::Unimplemented => SqlState::FeatureNotSupported,
            ErrorKind::Internal => SqlState::InternalError,
        })
    }

    pub(crate) fn is_about_an_unknown_name(&self) -> bool {
        matches!(self.state(), SqlState::UndefinedTable | SqlState::UndefinedColumn)
    }

    /// Marks the error as a statement's failure, so that its message ends in a SQLSTATE.
    pub(crate) fn of_statement(self) -> Self {
        Self { state: Some(self.state()), ..self }
    }

    /// The SQLSTATE and position that follow the message. Empty if the message already has a
    /// source's SQLSTATE, which is more specific than ours.
    pub fn suffix(&self) -> String {
        if self.refused_by.is_some() && self.message.contains("(SQLSTATE ") {
            return String::new();
        }
        let place = |it: Location| format!(", at line {}, column {}", it.line, it.column);
        let place = self.position.map(place).unwrap_or_default();
        self.state.map(|it| format!(" (SQLSTATE {}{place})", it.code())).unwrap_or_default()
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub fn unsupported(what: impl Display) -> Self {
        tributary_sql::Error::unsupported(what).into()
    }

    pub(crate) fn unauthenticated(message: impl Display) -> Self {
        Self::new(ErrorKind::Unauthenticated, message)
    }

    pub fn read_only(what: impl Display) -> Self {
        tributary_sql::Error::read_only(what).into()
    }

    pub fn over_limit(what: &str, limit: usize) -> Self {
        tributary_sql::Error::over_limit(what, limit).into()
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.message, self.suffix())
    }
}

impl StdError for Error {}

impl From<tributary_sql::Error> for Error {
    fn from(
        tributary_sql::Error { state, message, position, cause }: tributary_sql::Error,
    ) -> Self {
        let kind = match state {
            SqlState::FeatureNotSupported => ErrorKind::Unimplemented,
            SqlState::InsufficientResources => ErrorKind::ResourceExhausted,
            SqlState::InternalError => ErrorKind::Internal,
            SqlState::ReadOnlyTransaction => ErrorKind::PermissionDenied,
            _ => ErrorKind::InvalidArgument,
        };
        let ours = cause.and_then(|it| it.downcast::<Self>().ok());
        Self {
            state: Some(state),
            position,
            ..ours.map_or_else(|| Self::new(kind, message), |it| *it)
        }
    }
}

/// The binder passes the error through, and adds the position at which the table was named.
impl From<Error> for tributary_sql::Error {
    fn from(error: Error) -> Self {
        let plain = Self::new(error.state(), &error.message);
        Self { cause: Some(Box::new(error)), ..plain }
    }
}

impl From<tributary_coordinator::Error> for Error {
    fn from(error: tributary_coordinator::Error) -> Self {
        use tributary_coordinator::Error::*;
        let kind = match error {
            Failed(failure) => return failure.into(),
            QueueFull { .. } | TooManyQueries { .. } | TooManyRowsToStage => {
                ErrorKind::ResourceExhausted
            }
            Cancelled => ErrorKind::Cancelled,
            TimedOut(_) | Unread(_) => ErrorKind::DeadlineExceeded,
            Panicked(_) => ErrorKind::Internal,
        };
        Self::new(kind, error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Source(error) => error.into(),
            Failure::WorkerLost(_) | Failure::PageTooShort(_) => {
                Self::new(ErrorKind::Unavailable, failure)
            }
            Failure::Abandoned(Abandoned::HungUp) => Self::new(ErrorKind::Cancelled, failure),
            Failure::Abandoned(Abandoned::Unread(_)) => {
                Self::new(ErrorKind::DeadlineExceeded, failure)
            }
            Failure::OutOfMemory(_)
            | Failure::RowsTooWide(_)
            | Failure::SpillLimit
            | Failure::SourceRowLimit(_) => {
                Self::new(ErrorKind::ResourceExhausted, failure).of_statement()
            }
            Failure::Other(error) => {
                let outermost: &(dyn StdError + 'static) = &error;
                let mut causes = std::iter::successors(Some(outermost), |&cause| cause.source());
                let ours = causes.find_map(|cause| cause.downcast_ref::<Self>()).cloned();
                ours.unwrap_or_else(|| tributary_sql::Error::describing(&error).into())
            }
        }
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Failure::from(error).into()
    }
}

impl From<SourceError> for Error {
    fn from(error: SourceError) -> Self {
        let kind = match error.fault {
            Fault::Unavailable | Fault::Changed | Fault::Locked => ErrorKind::Unavailable,
            Fault::Misconfigured | Fault::Statement => ErrorKind::FailedPrecondition,
            Fault::Exhausted => ErrorKind::ResourceExhausted,
            Fault::Value => ErrorKind::OutOfRange,
        };
        let is_refusal = matches!(error.fault, Fault::Statement | Fault::Value);
        let engine = Some(error.engine.clone());
        Self {
            refused_by: engine.clone().filter(|_| is_refusal),
            engine,
            state: (error.fault == Fault::Locked).then_some(SqlState::LockNotAvailable),
            ..Self::new(kind, &error)
        }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}
