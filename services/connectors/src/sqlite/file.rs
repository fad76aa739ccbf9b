//! Work on a database file, off the async threads, that stops when nobody waits for it.

use std::time::Duration;

use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use rusqlite::functions::FunctionFlags;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, Error, ErrorCode, OpenFlags};
use tokio::sync::mpsc;

use crate::Fault;
use crate::failure::Failure;

/// How long to wait for a writer to let go of the file.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
/// Instructions of SQLite's virtual machine between two looks at whether to go on.
pub(super) const PROGRESS_STEPS: i32 = 10_000;

pub(super) struct Results<T>(mpsc::Sender<T>);

impl<T> Results<T> {
    /// Waits while the reader is behind.
    pub(super) fn send(&self, result: T) -> Result<(), Failure> {
        self.0.blocking_send(result).map_err(|_| stopped())
    }

    pub(super) fn is_wanted(&self) -> bool {
        !self.0.is_closed()
    }
}

/// Streams what `work` sends, and then its error if it fails.
pub(super) fn spawn<T: Send + 'static>(
    path: &str,
    work: impl FnOnce(&mut Connection, &Results<T>) -> Result<(), Failure> + Send + 'static,
) -> BoxStream<'static, Result<T, Failure>> {
    let (sender, mut receiver) = mpsc::channel(2);
    let path = path.to_owned();
    let thread = tokio::task::spawn_blocking(move || {
        let mut connection = open(&path)?;
        let reader = sender.clone();
        connection.progress_handler(PROGRESS_STEPS, Some(move || reader.is_closed()))?;
        work(&mut connection, &Results(sender))
    });
    let ending = stream::once(thread)
        .filter_map(async |outcome| outcome.unwrap_or_else(|_| Err(stopped())).err().map(Err));
    stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok).chain(ending).boxed()
}

pub(super) fn stopped() -> Failure {
    Failure::new(Fault::Statement, "the statement was stopped")
}

fn open(path: &str) -> Result<Connection, Failure> {
    // SQLite's own message does not tell a missing file from a forbidden one.
    let cannot = |cause: String| Failure::new(Fault::Unavailable, format!("{path}: {cause}"));
    if std::fs::metadata(path).map_err(|error| cannot(error.to_string()))?.is_dir() {
        return Err(Failure::new(Fault::Misconfigured, format!("{path} is a folder, not a file")));
    }
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // SQLite answers an overflow with a rounded REAL. Our statements pass results through this.
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function("exact_integer", 1, flags, |call| match call.get_raw(0) {
        ValueRef::Null => Ok(None),
        ValueRef::Integer(number) => Ok(Some(number)),
        _ => Err(Error::UserFunctionError("integer overflow".into())),
    })?;
    Ok(connection)
}

pub(super) fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let fault = match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::CannotOpen) => Fault::Unavailable,
            Some(ErrorCode::NotADatabase) => Fault::Misconfigured,
            Some(ErrorCode::OutOfMemory | ErrorCode::DiskFull) => Fault::Exhausted,
            _ => Fault::Statement,
        };
        match error {
            // Its own text repeats the whole statement.
            Error::SqlInputError { msg, .. } => Self::new(fault, msg),
            error => Self::new(fault, error),
        }
    }
}
