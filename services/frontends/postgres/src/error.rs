//! What a client is told when something fails.

use std::fmt::Display;

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use tributary_session::postgres::Sql;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The SQLSTATEs of the protocol's own errors, under PostgreSQL's names.
pub(crate) mod code {
    pub(crate) const ACTIVE_TRANSACTION: &str = "25001";
    pub(crate) const ADMIN_SHUTDOWN: &str = "57P01";
    pub(crate) const CHARACTER_NOT_IN_REPERTOIRE: &str = "22021";
    pub(crate) const DUPLICATE_CURSOR: &str = "42P03";
    pub(crate) const DUPLICATE_PREPARED_STATEMENT: &str = "42P05";
    pub(crate) const FEATURE_NOT_SUPPORTED: &str = "0A000";
    pub(crate) const IN_FAILED_TRANSACTION: &str = "25P02";
    pub(crate) const INVALID_AUTHORIZATION: &str = "28000";
    pub(crate) const INVALID_BINARY_REPRESENTATION: &str = "22P03";
    pub(crate) const INVALID_CATALOG_NAME: &str = "3D000";
    pub(crate) const INVALID_CURSOR_NAME: &str = "34000";
    pub(crate) const INVALID_PASSWORD: &str = "28P01";
    pub(crate) const INVALID_SAVEPOINT: &str = "3B001";
    pub(crate) const INVALID_STATEMENT_NAME: &str = "26000";
    pub(crate) const INVALID_TEXT_REPRESENTATION: &str = "22P02";
    pub(crate) const NO_ACTIVE_TRANSACTION: &str = "25P01";
    pub(crate) const NOT_IN_PREREQUISITE_STATE: &str = "55000";
    pub(crate) const NUMERIC_VALUE_OUT_OF_RANGE: &str = "22003";
    pub(crate) const PROGRAM_LIMIT_EXCEEDED: &str = "54000";
    pub(crate) const PROTOCOL_VIOLATION: &str = "08P01";
    pub(crate) const QUERY_CANCELED: &str = "57014";
    pub(crate) const SYNTAX_ERROR: &str = "42601";
    pub(crate) const TOO_MANY_CONNECTIONS: &str = "53300";
    pub(crate) const UNDEFINED_COLUMN: &str = "42703";
}

const MAX_MESSAGE_BYTES: usize = 8 << 10;
const RESULT_CHANGED: &str = "cached plan must not change result type";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Severity {
    Warning,
    Error,
    /// It ends the connection.
    Fatal,
    /// The client has gone, and is told nothing.
    HungUp,
}

#[derive(Debug)]
pub(crate) struct Error {
    pub severity: Severity,
    code: String,
    message: String,
    /// How many characters of the client's text come before the fault.
    pub offset: Option<usize>,
}

impl Error {
    pub(crate) fn new(code: &str, message: impl Display) -> Self {
        let (code, message) = (code.to_owned(), message.to_string());
        Self { severity: Severity::Error, code, message, offset: None }
    }

    pub(crate) fn protocol(message: impl Display) -> Self {
        Self::new(code::PROTOCOL_VIOLATION, message)
    }

    pub(crate) fn unsupported(what: impl Display) -> Self {
        tributary_session::Error::unsupported(what).into()
    }

    pub(crate) fn result_changed() -> Self {
        Self::new(code::FEATURE_NOT_SUPPORTED, RESULT_CHANGED)
    }

    pub(crate) fn hung_up() -> Self {
        Self { severity: Severity::HungUp, ..Self::protocol("the client has hung up") }
    }

    pub(crate) fn fatal(self) -> Self {
        match self.severity {
            Severity::HungUp => self,
            _ => Self { severity: Severity::Fatal, ..self },
        }
    }

    pub(crate) fn warning(self) -> Self {
        Self { severity: Severity::Warning, ..self }
    }

    /// The session's error for a part of a statement, with its position.
    pub(crate) fn in_sql(error: tributary_session::Error, sql: &Sql) -> Self {
        Self::in_text(error, &sql.text).after(|| sql.offset)
    }

    pub(crate) fn in_text(error: tributary_session::Error, text: &str) -> Self {
        Self { offset: error.offset_in(text), ..error.into() }
    }

    /// Moves the position on by the characters that came before the text.
    pub(crate) fn after(self, characters: impl FnOnce() -> usize) -> Self {
        Self { offset: self.offset.map(|it| it + characters()), ..self }
    }

    pub(crate) fn without_position(self) -> Self {
        Self { offset: None, ..self }
    }

    pub(crate) fn prefixed(self, context: impl Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }

    pub(crate) fn fields(self) -> Vec<(u8, String)> {
        let severity = match self.severity {
            Severity::Warning => "WARNING",
            Severity::Error => "ERROR",
            Severity::Fatal | Severity::HungUp => "FATAL",
        };
        // A message may quote any text, but a zero byte would end its field.
        let message = &self.message[..self.message.floor_char_boundary(MAX_MESSAGE_BYTES)];
        let mut fields = vec![
            (b'S', severity.to_owned()),
            (b'V', severity.to_owned()),
            (b'C', self.code),
            (b'M', message.replace('\0', "\\0")),
        ];
        fields.extend(self.offset.map(|it| (b'P', (it + 1).to_string())));
        // Drivers look for this routine's name, and then prepare the statement again.
        fields.extend((message == RESULT_CHANGED).then(|| (b'R', "RevalidateCachedQuery".into())));
        fields
    }
}

impl From<tributary_session::Error> for Error {
    fn from(error: tributary_session::Error) -> Self {
        let (message, code) = error.message_and_sqlstate();
        Self::new(code, message)
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        tributary_session::Error::from(error).into()
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        tributary_session::Error::from(error).into()
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        tracing::debug!(%error, "a connection broke");
        Self::hung_up()
    }
}
