//! Opens a database for one statement, in a folder that may be read-only.
//!
//! A reader of a database in WAL mode tells writers about itself through the `-shm` file, and needs
//! the `-wal` file too. SQLite can use both without writing to them, but in a read-only folder it
//! cannot create them. They are missing only while no writer has the database open, so it is then
//! read as it lies. A writer may still arrive, and so each result is checked against [`Stamps`].

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, ffi};
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use url::Url;

use crate::file::failure;
use crate::locks::{LockHolder, close_lockless};
use crate::stamps::Stamps;

pub(crate) struct Database {
    /// With links resolved, since SQLite keeps its other files beside the real one.
    path: PathBuf,
    /// How long to wait for a writer to let go of the file.
    lock_wait: Duration,
    /// See [`Self::pin`].
    pin: Option<(Connection, LockHolder)>,
}

impl Database {
    pub(crate) fn find(path: &str, lock_wait: Duration) -> Result<Self, ConnectorError> {
        // SQLite's own message does not tell a missing file from a forbidden one.
        let found = fs::canonicalize(path)
            .map_err(|error| ConnectorError::new(Fault::Unavailable, format!("{path}: {error}")))?;
        if found.is_dir() {
            let problem = format!("{path} is a folder, not a file");
            return Err(ConnectorError::new(Fault::Misconfigured, problem));
        }
        Ok(Self { path: found, lock_wait, pin: None })
    }

    /// Runs `work` on a new connection. If `work` is given stamps, what it reads is valid only
    /// while they are current. `None` if a writer interfered.
    pub(crate) fn read(
        &mut self,
        work: impl FnOnce(&mut Connection, Option<&Stamps>) -> Result<(), ConnectorError>,
    ) -> Result<Option<()>, ConnectorError> {
        let stamps = Stamps::take(&self.path).map_err(|error| self.unavailable(error))?;
        let holder = LockHolder::new(stamps.file_id());
        if let Some(mut connection) = self.open_with_locks()? {
            self.pin = None;
            return work(&mut connection, None).map(Some);
        }
        if stamps.has_log() {
            // A lockless connection cannot close while a [`LockHolder`] exists.
            self.pin = None;
            drop(holder);
        } else {
            self.pin = Some((self.pin()?, holder));
        }
        if !stamps.are_current() {
            return Ok(None);
        }
        let outcome = match stamps.has_log() {
            true => self.with_private_index(&stamps, |it| work(it, Some(&stamps))),
            false => self.open("immutable=1").and_then(|mut it| work(&mut it, Some(&stamps))),
        };
        // Torn pages can cause any error, or end a result early.
        if stamps.are_current() { outcome.map(Some) } else { Ok(None) }
    }

    pub(crate) fn unavailable(&self, cause: impl ToString) -> ConnectorError {
        ConnectorError::new(
            Fault::Unavailable,
            format!("{}: {}", self.path.display(), cause.to_string()),
        )
    }

    fn open(&self, parameters: &str) -> Result<Connection, ConnectorError> {
        let mut url = Url::from_file_path(&self.path).map_err(|()| self.unavailable("no URL"))?;
        url.set_query(Some(parameters));
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY
            | OpenFlags::SQLITE_OPEN_NO_MUTEX
            | OpenFlags::SQLITE_OPEN_URI;
        Connection::open_with_flags(url.as_str(), flags).map_err(failure)
    }

    /// `None` if SQLite lacks a file that it cannot create.
    fn open_with_locks(&self) -> Result<Option<Connection>, ConnectorError> {
        let connection = self.open("mode=ro")?;
        connection.busy_timeout(self.lock_wait).map_err(failure)?;
        connection.execute_batch("BEGIN").map_err(failure)?;
        if let Err(error) = start_reading(&connection) {
            return match error.sqlite_error().map(|it| (it.code, it.extended_code.get())) {
                Some((_, ffi::SQLITE_READONLY_ROLLBACK)) => Err(self.unavailable(
                    "its journal holds an unfinished transaction, which only a writer can roll back",
                )),
                Some((ErrorCode::CannotOpen | ErrorCode::ReadOnly, _)) => Ok(None),
                _ => Err(failure(error)),
            };
        }
        // In WAL mode a transaction blocks no writer, and a second transaction might fail to start.
        let mode: String =
            connection.query_row("PRAGMA journal_mode", [], |row| row.get(0)).map_err(failure)?;
        if mode != "wal" {
            connection.execute_batch("COMMIT").map_err(failure)?;
        }
        Ok(Some(connection))
    }

    /// Opens a connection that only holds a shared lock. A writer that closes meanwhile then leaves
    /// its commits in the log, instead of copying them over the pages being read.
    fn pin(&self) -> Result<Connection, ConnectorError> {
        let connection = self.open("mode=ro")?;
        connection.busy_timeout(Duration::ZERO).map_err(failure)?;
        // In this mode the lock outlasts the read, which fails. No answer depends on having it.
        connection.pragma_update(None, "locking_mode", "exclusive").map_err(failure)?;
        start_reading(&connection).ok();
        Ok(connection)
    }

    /// In exclusive mode SQLite indexes the log in its own memory, and needs no `-shm` file.
    fn with_private_index(
        &self,
        stamps: &Stamps,
        work: impl FnOnce(&mut Connection) -> Result<(), ConnectorError>,
    ) -> Result<(), ConnectorError> {
        let mut connection = self.open("vfs=unix-none")?;
        let outcome = (|| {
            connection
                .set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
                .map_err(failure)?;
            connection.pragma_update(None, "locking_mode", "exclusive").map_err(failure)?;
            start_reading(&connection).map_err(|error| {
                self.unavailable(format!("its -wal file is unreadable: {error}"))
            })?;
            work(&mut connection)
        })();
        close_lockless(stamps.file_id(), connection);
        outcome
    }
}

fn start_reading(connection: &Connection) -> rusqlite::Result<()> {
    connection.query_row("PRAGMA schema_version", [], |_| Ok(()))
}
