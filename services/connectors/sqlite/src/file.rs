//! Runs work on a database file off the async threads, and stops it when its results are no longer
//! wanted.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use rusqlite::functions::FunctionFlags;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, Error, ErrorCode};
use tokio::sync::mpsc;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;

use crate::open::Database;
use crate::stamps::Stamps;

/// How long a statement keeps starting again because of writers that cannot see it.
const RESTART_TIMEOUT: Duration = Duration::from_secs(5);
const RESTART_PAUSE: Duration = Duration::from_millis(10);
/// How many instructions of SQLite's virtual machine run between two checks for cancellation.
pub(crate) const PROGRESS_STEPS: i32 = 10_000;

pub(crate) struct Results<'a, T> {
    sender: &'a mpsc::Sender<T>,
    stamps: Option<&'a Stamps>,
    has_sent: &'a Cell<bool>,
}

impl<T> Results<'_, T> {
    /// Waits while the reader is behind.
    pub(crate) fn send(&self, result: T) -> Result<(), ConnectorError> {
        if self.stamps.is_some_and(|stamps| !stamps.are_current()) {
            return Err(stopped());
        }
        self.has_sent.set(true);
        self.sender.blocking_send(result).map_err(|_| stopped())
    }

    pub(crate) fn is_wanted(&self) -> bool {
        !self.sender.is_closed()
    }
}

/// Streams what `work` sends, and then its error if it fails.
pub(crate) fn spawn<T: Send + 'static>(
    path: &str,
    lock_wait: Duration,
    work: impl Fn(&mut Connection, &Results<T>) -> Result<(), ConnectorError> + Send + 'static,
) -> BoxStream<'static, Result<T, ConnectorError>> {
    let (sender, mut receiver) = mpsc::channel(2);
    let path = path.to_owned();
    let thread = tokio::task::spawn_blocking(move || run(&path, lock_wait, &sender, work));
    let ending = stream::once(thread)
        .filter_map(async |outcome| outcome.unwrap_or_else(|_| Err(stopped())).err().map(Err));
    stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok).chain(ending).boxed()
}

/// Starts `work` again if a writer interferes before `work` has sent anything.
fn run<T: Send + 'static>(
    path: &str,
    lock_wait: Duration,
    sender: &mpsc::Sender<T>,
    work: impl Fn(&mut Connection, &Results<T>) -> Result<(), ConnectorError>,
) -> Result<(), ConnectorError> {
    let (mut database, has_sent) = (Database::find(path, lock_wait)?, Cell::new(false));
    let attempt = |connection: &mut Connection, stamps: Option<&Stamps>| {
        let reader = sender.downgrade();
        let is_unwanted = move || reader.upgrade().is_none_or(|it| it.is_closed());
        connection.progress_handler(PROGRESS_STEPS, Some(is_unwanted)).map_err(failure)?;
        add_functions(connection).map_err(failure)?;
        work(connection, &Results { sender, stamps, has_sent: &has_sent })
    };
    let mut first_failure = None;
    while database.read(attempt)?.is_none() {
        let waited = first_failure.get_or_insert_with(Instant::now).elapsed();
        if has_sent.get() || sender.is_closed() || waited > RESTART_TIMEOUT {
            return Err(database.unavailable(
                "it changed while it was read, since its folder is read-only and had no -shm file \
                 to warn writers through; try again",
            ));
        }
        std::thread::sleep(RESTART_PAUSE);
    }
    Ok(())
}

pub(crate) fn stopped() -> ConnectorError {
    ConnectorError::new(Fault::Statement, "the statement was stopped")
}

fn add_functions(connection: &Connection) -> rusqlite::Result<()> {
    // SQLite answers an overflow with a rounded REAL. Our statements pass results through this.
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function("exact_integer", 1, flags, |call| match call.get_raw(0) {
        ValueRef::Null => Ok(None),
        ValueRef::Integer(number) => Ok(Some(number)),
        _ => Err(Error::UserFunctionError("integer overflow".into())),
    })
}

pub(crate) fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn failure(error: Error) -> ConnectorError {
    let fault = match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy) => Fault::Locked,
        Some(ErrorCode::CannotOpen) => Fault::Unavailable,
        Some(ErrorCode::NotADatabase) => Fault::Misconfigured,
        Some(ErrorCode::OutOfMemory | ErrorCode::DiskFull) => Fault::Exhausted,
        _ => Fault::Statement,
    };
    match error {
        // The error's own `Display` repeats the whole statement.
        Error::SqlInputError { msg, .. } => ConnectorError::new(fault, msg),
        error => ConnectorError::new(fault, error),
    }
}
