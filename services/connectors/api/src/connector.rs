//! The trait that every engine implements.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tributary_catalog::{Costs, Table};
use tributary_ir::Dialect;

use crate::change_log::ChangeLog;
use crate::{BatchStream, FileReader, Footprint, Read, Snapshot, SourceError, Staging};

pub const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(30);
/// A call that has waited this long for a lock, and has read nothing yet, should fail with
/// [`Fault::Locked`](crate::Fault::Locked). Its caller then knows why it waits, and calls again.
pub const LOCK_WAIT_STEP: Duration = Duration::from_secs(1);

/// One engine. Making a connector does no I/O, so it succeeds while the engine is down.
///
/// Only `version`, `discover`, `dialect` and `read` are required.
#[async_trait]
pub trait Connector: Send + Sync {
    /// Connects, and returns the server's version.
    async fn version(&self) -> Result<String, SourceError>;

    /// Asks for a sign of life, in a way that slow statements do not delay. Only
    /// [`Fault::Unavailable`](crate::Fault::Unavailable) means that the engine is down, which one
    /// that has no connection to spare is not. The caller limits the time.
    async fn ping(&self, _depth: Ping) -> Result<(), SourceError> {
        Ok(())
    }

    /// Lists the schemas that the user may read, apart from the system's own. It is empty if the
    /// engine has no such thing.
    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        Ok(Namespaces::default())
    }

    /// Describes tables from the engine's catalog or from a sample, never by a full scan.
    /// Uses one connection at a time.
    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError>;

    /// Typical speeds for this kind of engine.
    fn costs(&self) -> Costs {
        Costs::default()
    }

    fn dialect(&self) -> Arc<dyn Dialect>;

    /// How long a statement may wait for its locks, over all the calls that it takes.
    fn lock_timeout(&self) -> Duration {
        DEFAULT_LOCK_TIMEOUT
    }

    /// Runs one request on one connection. Dropping the stream, or the future, stops the statement
    /// at the source.
    async fn read(&self, read: Read) -> Result<BatchStream, SourceError>;

    /// The most bytes of text that one request may have. The call may use one connection.
    async fn max_statement_bytes(&self) -> Result<usize, SourceError> {
        Ok(usize::MAX)
    }

    /// Opens a snapshot in which these statements, or any parts of them, all see the same rows.
    /// It holds one connection. `None` if the engine has no snapshots.
    async fn snapshot(
        &self,
        _query_id: &str,
        _statements: &[Footprint<'_>],
    ) -> Result<Option<Arc<dyn Snapshot>>, SourceError> {
        Ok(None)
    }

    /// Checks whether a query's statements are waiting for the storage that holds `table`.
    /// `None` if they are not, or if the engine cannot tell.
    async fn storage_wait(
        &self,
        _query_id: &str,
        _table: &Table,
    ) -> Result<Option<StorageWait>, SourceError> {
        Ok(None)
    }

    /// `None` unless the engine's owner has opted in to staging.
    fn staging(&self) -> Option<&dyn Staging> {
        None
    }

    /// `None` unless the engine has tables whose files DataFusion scans itself.
    fn file_reader(&self) -> Option<&dyn FileReader> {
        None
    }

    /// `None` unless a Materialization can follow the engine's changes.
    fn change_log(&self) -> Option<Arc<dyn ChangeLog>> {
        None
    }

    /// OpenTelemetry's `db.system.name` for the engine, if it differs from the QueryEngine's kind.
    fn db_system_name(&self) -> Option<&'static str> {
        None
    }
}

/// How much a ping may ask of an engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ping {
    /// The connection limit leaves room for a session.
    Statement,
    /// It may not, so the ping should do without one if it can.
    Handshake,
}

/// An engine's schemas, or its databases if it calls them that.
#[derive(Debug, Default)]
pub struct Namespaces {
    /// Those that are described when a DataSource names none.
    pub defaults: BTreeSet<String>,
    /// Each with the names of its tables, as far as they are cheap to list.
    pub all: BTreeMap<String, BTreeSet<String>>,
}

impl Namespaces {
    /// `listed` has a schema once for each of its tables, or once with `None`.
    pub fn new(
        defaults: impl IntoIterator<Item = String>,
        listed: impl IntoIterator<Item = (String, Option<String>)>,
    ) -> Self {
        let mut all: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for (schema, table) in listed {
            all.entry(schema).or_default().extend(table);
        }
        Self { defaults: defaults.into_iter().collect(), all }
    }
}

/// The tables that a DataSource asks an engine for.
#[derive(Clone, Copy)]
pub struct TableSelection<'a> {
    /// The engine's schema or database. `None` means the engine's default.
    pub namespace: Option<&'a str>,
    /// Whether a table is wanted, given the engine's name for it.
    pub wants: &'a (dyn Fn(&str) -> bool + Sync),
}

#[derive(Debug, Default)]
pub struct Discovered {
    pub tables: Vec<Table>,
    /// Tables that could not be described, by name, with the reason.
    pub unreadable: BTreeMap<String, String>,
}

/// What was measured of an engine that is waiting for its storage.
#[derive(Clone, Copy, Debug)]
pub struct StorageWait {
    /// The time to read one page at random.
    pub page: Duration,
    /// How many pages the engine keeps in memory.
    pub pool_pages: u64,
}
