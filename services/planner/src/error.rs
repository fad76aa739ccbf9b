//! What a client is told when a call fails.

use std::error::Error as StdError;
use std::fmt::{self, Display};

use arrow_flight::error::FlightError;
use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::tokenizer::Location;
use tonic::{Code, Status};
use tributary_connectors::{Fault, SourceError};
use tributary_execution::WorkerLost;

use tributary_sql::SqlState;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A message for people, and the gRPC status that tells a program whether to try again.
#[derive(Clone, Debug)]
pub struct Error {
    pub(crate) code: Code,
    message: String,
    /// Set if a statement failed, and not the call that carried it.
    state: Option<SqlState>,
    position: Option<Location>,
    /// The engine that failed a statement, or gave a value that its column cannot hold.
    pub(crate) refused_by: Option<String>,
}

/// A status travels in HTTP/2 trailers, of which some clients accept only 8 KiB, once escaped.
const STATUS_BYTES: usize = 2000;

impl Error {
    pub(crate) fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: message.to_string(), state: None, position: None, refused_by: None }
    }

    /// Without the SQLSTATE and the position, for use in another message.
    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// The nearest SQLSTATE for an error that has only a status.
    fn state(&self) -> SqlState {
        self.state.unwrap_or(match self.code {
            Code::Cancelled | Code::DeadlineExceeded => SqlState::QueryCanceled,
            Code::FailedPrecondition => SqlState::ObjectNotInPrerequisiteState,
            Code::InvalidArgument => SqlState::InvalidParameterValue,
            Code::NotFound => SqlState::UndefinedTable,
            Code::OutOfRange => SqlState::NumericValueOutOfRange,
            Code::PermissionDenied => SqlState::InsufficientPrivilege,
            Code::ResourceExhausted => SqlState::InsufficientResources,
            Code::Unauthenticated => SqlState::InvalidAuthorization,
            Code::Unavailable => SqlState::ConnectionFailure,
            Code::Unimplemented => SqlState::FeatureNotSupported,
            _ => SqlState::InternalError,
        })
    }

    /// Marks it as the failure of a statement, so that its message ends in a SQLSTATE.
    pub(crate) fn of_statement(self) -> Self {
        Self { state: Some(self.state()), ..self }
    }

    /// What follows the message. A source's own SQLSTATE says more than ours.
    fn suffix(&self) -> String {
        if self.refused_by.is_some() && self.message.contains("(SQLSTATE ") {
            return String::new();
        }
        let place = |it: Location| format!(", at line {}, column {}", it.line, it.column);
        let place = self.position.map(place).unwrap_or_default();
        self.state.map(|it| format!(" (SQLSTATE {}{place})", it.code())).unwrap_or_default()
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(Code::InvalidArgument, message)
    }

    pub(crate) fn unsupported(what: impl Display) -> Self {
        tributary_sql::Error::unsupported(what).into()
    }

    pub(crate) fn unauthenticated(message: impl Display) -> Self {
        Self::new(Code::Unauthenticated, message)
    }

    pub(crate) fn read_only(what: impl Display) -> Self {
        tributary_sql::Error::read_only(what).into()
    }

    pub(crate) fn over_limit(what: &str, limit: usize) -> Self {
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
        let code = match state {
            SqlState::FeatureNotSupported => Code::Unimplemented,
            SqlState::InsufficientResources => Code::ResourceExhausted,
            SqlState::InternalError => Code::Internal,
            SqlState::ReadOnlyTransaction => Code::PermissionDenied,
            _ => Code::InvalidArgument,
        };
        let ours = cause.and_then(|it| it.downcast::<Self>().ok());
        Self {
            state: Some(state),
            position,
            ..ours.map_or_else(|| Self::new(code, message), |it| *it)
        }
    }
}

/// The binder passes it through, and notes where the table was named.
impl From<Error> for tributary_sql::Error {
    fn from(error: Error) -> Self {
        let plain = Self::new(error.state(), &error.message);
        Self { cause: Some(Box::new(error)), ..plain }
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let outermost: &(dyn StdError + 'static) = &error;
        for cause in std::iter::successors(Some(outermost), |&cause| cause.source()) {
            if let Some(failure) = cause.downcast_ref::<SourceError>() {
                return failure.clone().into();
            }
            if let Some(lost) = cause.downcast_ref::<WorkerLost>() {
                return Self::new(Code::Unavailable, lost);
            }
            if let Some(ours) = cause.downcast_ref::<Self>() {
                return ours.clone();
            }
        }
        tributary_sql::Error::describing(&error).into()
    }
}

impl From<SourceError> for Error {
    fn from(error: SourceError) -> Self {
        let code = match error.fault {
            Fault::Unavailable | Fault::Changed => Code::Unavailable,
            Fault::Misconfigured | Fault::Statement => Code::FailedPrecondition,
            Fault::Exhausted => Code::ResourceExhausted,
            Fault::Value => Code::OutOfRange,
        };
        let is_refusal = matches!(error.fault, Fault::Statement | Fault::Value);
        Self { refused_by: is_refusal.then(|| error.engine.clone()), ..Self::new(code, &error) }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<prost::DecodeError> for Error {
    fn from(error: prost::DecodeError) -> Self {
        Self::invalid(format!("the request is not a Flight SQL message: {error}"))
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let (suffix, Error { code, mut message, .. }) = (error.suffix(), error);
        if message.len() > STATUS_BYTES {
            message.truncate(message.floor_char_boundary(STATUS_BYTES));
            message.push_str("...");
        }
        Self::new(code, message + &suffix)
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Self::new(status.code(), status.message())
    }
}

impl From<FlightError> for Error {
    fn from(error: FlightError) -> Self {
        match error {
            FlightError::Tonic(status) => (*status).into(),
            FlightError::Arrow(error) => error.into(),
            other => Self::new(Code::Internal, other),
        }
    }
}
