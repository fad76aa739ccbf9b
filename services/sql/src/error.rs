//! Why a statement was refused, and where in its text.

use std::error::Error as StdError;
use std::fmt::{self, Display};

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::Location;
use tributary_functions::TooManyRows;

use crate::limits;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug)]
pub struct Error {
    pub state: SqlState,
    /// One sentence, and a hint after a semicolon if one helps.
    pub message: String,
    pub position: Option<Location>,
    /// The error that [`crate::Names`] returned.
    pub cause: Option<Box<dyn StdError + Send + Sync>>,
}

/// PostgreSQL's error conditions, under PostgreSQL's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SqlState {
    AmbiguousColumn,
    CannotCoerce,
    CantChangeRuntimeParam,
    CardinalityViolation,
    ConnectionFailure,
    DataException,
    DatatypeMismatch,
    DivisionByZero,
    FeatureNotSupported,
    GroupingError,
    InsufficientPrivilege,
    InsufficientResources,
    InternalError,
    InvalidAuthorization,
    InvalidColumnReference,
    InvalidParameterValue,
    InvalidRecursion,
    InvalidTextRepresentation,
    LockNotAvailable,
    NumericValueOutOfRange,
    ObjectNotInPrerequisiteState,
    ProgramLimitExceeded,
    QueryCanceled,
    ReadOnlyTransaction,
    SyntaxError,
    UndefinedColumn,
    UndefinedFunction,
    UndefinedObject,
    UndefinedTable,
    WindowingError,
}

impl SqlState {
    pub fn code(self) -> &'static str {
        match self {
            Self::AmbiguousColumn => "42702",
            Self::CannotCoerce => "42846",
            Self::CantChangeRuntimeParam => "55P02",
            Self::CardinalityViolation => "21000",
            Self::ConnectionFailure => "08006",
            Self::DataException => "22000",
            Self::DatatypeMismatch => "42804",
            Self::DivisionByZero => "22012",
            Self::FeatureNotSupported => "0A000",
            Self::GroupingError => "42803",
            Self::InsufficientPrivilege => "42501",
            Self::InsufficientResources => "53000",
            Self::InternalError => "XX000",
            Self::InvalidAuthorization => "28000",
            Self::InvalidColumnReference => "42P10",
            Self::InvalidParameterValue => "22023",
            Self::InvalidRecursion => "42P19",
            Self::InvalidTextRepresentation => "22P02",
            Self::LockNotAvailable => "55P03",
            Self::NumericValueOutOfRange => "22003",
            Self::ObjectNotInPrerequisiteState => "55000",
            Self::ProgramLimitExceeded => "54000",
            Self::QueryCanceled => "57014",
            Self::ReadOnlyTransaction => "25006",
            Self::SyntaxError => "42601",
            Self::UndefinedColumn => "42703",
            Self::UndefinedFunction => "42883",
            Self::UndefinedObject => "42704",
            Self::UndefinedTable => "42P01",
            Self::WindowingError => "42P20",
        }
    }
}

impl Error {
    pub fn new(state: SqlState, message: impl Display) -> Self {
        Self { state, message: message.to_string(), position: None, cause: None }
    }

    pub(crate) fn syntax(message: impl Display) -> Self {
        Self::new(SqlState::SyntaxError, message)
    }

    pub fn unsupported(what: impl Display) -> Self {
        Self::new(SqlState::FeatureNotSupported, format!("{what} is not supported"))
    }

    pub fn read_only(what: impl Display) -> Self {
        let message = format!("Tributary is read-only: {what} is refused");
        Self::new(SqlState::ReadOnlyTransaction, message)
    }

    pub fn over_limit(what: &str, limit: usize) -> Self {
        let message = format!("the statement is past the limit of {limit} {what}");
        Self::new(SqlState::ProgramLimitExceeded, message)
    }

    /// Sets the position, unless a more precise one is set. Generated syntax, on line 0, is
    /// ignored.
    pub(crate) fn at(self, position: Location) -> Self {
        Self { position: self.position.or((position.line > 0).then_some(position)), ..self }
    }

    /// Translates a DataFusion or Arrow error, without those libraries' own prefixes.
    pub fn describing(error: &DataFusionError) -> Self {
        use SqlState::*;
        let (state, message) = match error.find_root() {
            DataFusionError::ArrowError(fault, _) => match fault.as_ref() {
                ArrowError::DivideByZero => (DivisionByZero, "division by zero".to_owned()),
                ArrowError::ArithmeticOverflow(why) => (
                    NumericValueOutOfRange,
                    format!(
                        "a number is out of range, by overflow: {}",
                        why.trim_start_matches("Overflow happened on: ")
                    ),
                ),
                ArrowError::CastError(why) | ArrowError::ParseError(why) => {
                    (InvalidTextRepresentation, why.clone())
                }
                other => (DataException, other.to_string()),
            },
            DataFusionError::Plan(why) => (InvalidParameterValue, why.clone()),
            DataFusionError::External(cause) if let Some(own) = cause.downcast_ref::<Self>() => {
                (own.state, own.message.clone())
            }
            DataFusionError::External(cause) if cause.is::<TooManyRows>() => {
                (CardinalityViolation, cause.to_string())
            }
            // DataFusion's own kernels have no type for an overflow.
            DataFusionError::Execution(why) if why.contains("verflow") => {
                (NumericValueOutOfRange, why.clone())
            }
            DataFusionError::Execution(why) => (DataException, why.clone()),
            DataFusionError::NotImplemented(why) => {
                (FeatureNotSupported, format!("not supported: {why}"))
            }
            DataFusionError::ResourcesExhausted(why) => (InsufficientResources, why.clone()),
            DataFusionError::Internal(why) => (InternalError, format!("internal error: {why}")),
            other => (InternalError, other.message().into_owned()),
        };
        Self::new(state, message)
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl StdError for Error {}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::describing(&error)
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<ParserError> for Error {
    fn from(error: ParserError) -> Self {
        let (ParserError::TokenizerError(text) | ParserError::ParserError(text)) = error else {
            return Self::over_limit("levels of nesting", limits::NESTING);
        };
        let located = text.rsplit_once(" at Line: ").and_then(|(message, place)| {
            let (line, column) = place.split_once(", Column: ")?;
            Some((message, Location::new(line.parse().ok()?, column.parse().ok()?)))
        });
        let (message, position) = located.unwrap_or((&text, Location::empty()));
        Self::syntax(format!("syntax error: {message}")).at(position)
    }
}
