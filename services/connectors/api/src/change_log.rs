//! An engine's log of committed changes, by which a Materialization follows it.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use tributary_catalog::{Commits, Table, TableName};

use crate::{Snapshot, SourceError};

/// A place in the log.
pub type Position = u64;

/// Each call uses one connection, apart from [`Self::follow`], which has one of its own kind.
/// A `slot` of `None` is the database's default one.
#[async_trait]
pub trait ChangeLog: Send + Sync {
    /// What has been committed at this moment. It takes no lock.
    async fn mark(&self) -> Result<Mark, SourceError>;

    /// Has the server soon write its log up to `position`, since only what is written is sent.
    async fn hasten(&self, position: Position) -> Result<(), SourceError>;

    /// What the server lacks for following these tables.
    async fn preparation(
        &self,
        publication: &str,
        tables: &[TableName],
    ) -> Result<Preparation, SourceError>;

    /// What these tables are now, or in a snapshot.
    async fn inspect(
        &self,
        publication: &str,
        tables: &[TableName],
        snapshot: Option<&dyn Snapshot>,
    ) -> Result<Inspection, SourceError>;

    /// Returns once every transaction that has written to a table so far has ended. Such a
    /// transaction may have begun before the table was published, and be missing from the log.
    async fn wait_for_writers(&self, table: &Identity) -> Result<(), SourceError>;

    /// Whether another session waits for a lock that a statement of this query holds.
    async fn is_blocking(&self, query_id: &str) -> Result<bool, SourceError>;

    /// Streams from where the slot was last acknowledged. A slot that is missing is made.
    async fn follow(
        &self,
        slot: Option<&str>,
        publications: &[&str],
    ) -> Result<(Start, Box<dyn ChangeStream>), SourceError>;

    /// The bytes of log that the slot holds back. `None` if there is no slot.
    async fn retained_bytes(&self, slot: Option<&str>) -> Result<Option<u64>, SourceError>;

    /// Fails while the slot is in use, unless it `evicts` the user.
    async fn drop_slot(&self, slot: Option<&str>, evicts: bool) -> Result<(), SourceError>;

    /// `key` has positions among the table's columns.
    fn decoder(&self, table: &Table, key: &[usize]) -> Result<Box<dyn ChangeDecoder>, SourceError>;
}

#[derive(Clone, Debug)]
pub struct Mark {
    /// Differs for each database, and each time that its server starts.
    pub server: String,
    pub commits: Commits,
    /// All of `commits` are in the log before this.
    pub position: Position,
}

#[derive(Default)]
pub struct Preparation {
    /// Why nothing can be followed yet.
    pub obstacles: Vec<String>,
    /// For an administrator to run.
    pub statements: Vec<String>,
    /// For each table, why it cannot be followed even then.
    pub refusals: Vec<Option<String>>,
}

pub struct Inspection {
    /// The moment at which the tables were as described.
    pub commits: Commits,
    /// For each table, its identity or the reason why it cannot be followed.
    pub tables: Vec<Result<Identity, String>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    /// Changes whenever the table's rows may have changed in a way that the log does not show.
    pub fingerprint: String,
    /// The [`Relation::id`]s under which its changes come.
    pub relations: Vec<u32>,
    /// The columns that tell its rows apart. `None` if a row is found by all of its values.
    pub key: Option<Vec<String>>,
}

/// Where a stream begins.
#[derive(Clone)]
pub struct Start {
    /// As in a [`Mark`].
    pub server: String,
    /// Positions can be compared only within one history. A failover begins another.
    pub history: String,
    pub position: Position,
    /// How far the server had written its log.
    pub end: Position,
}

#[async_trait]
pub trait ChangeStream: Send {
    /// Dropping the future loses nothing. [`Fault::Changed`](crate::Fault::Changed) means that the
    /// slot is of no more use.
    async fn next(&mut self) -> Result<Event, SourceError>;

    /// Shows that we are alive, and lets the server remove its log before `position`.
    async fn acknowledge(&mut self, position: Position) -> Result<(), SourceError>;

    /// Returns once the server has let go of the slot.
    async fn close(self: Box<Self>);
}

/// Transactions come whole, in the order of their commits.
#[derive(Clone)]
pub enum Event {
    /// A transaction whose commit is at `position`.
    Begin {
        transaction: u32,
        position: Position,
    },
    Change(Change),
    /// No transaction is open, and all that committed before this position have been given.
    Reached(Position),
    /// The server wants [`ChangeStream::acknowledge`] to be called.
    Ping,
}

/// An insert, an update or a delete.
#[derive(Clone)]
pub struct Change {
    pub relation: Arc<Relation>,
    /// Only a [`ChangeDecoder`] looks inside.
    pub message: Bytes,
}

pub struct Relation {
    pub id: u32,
    pub columns: Vec<String>,
}

/// Collects the changes of one table. After an error it must not be used again.
pub trait ChangeDecoder: Send {
    fn push(&mut self, change: &Change) -> Result<(), SourceError>;

    fn is_full(&self) -> bool;

    fn finish(&mut self) -> Result<Changes, SourceError>;
}

#[derive(Default)]
pub struct Changes {
    pub steps: Vec<ChangeKind>,
    /// The key of each row that a step removes. An update removes a row and adds one.
    pub removed: Option<RecordBatch>,
    pub added: Option<RecordBatch>,
    /// The row and the column of each NULL in `added` that stands for the removed row's value.
    pub unchanged: Vec<(usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    Insert,
    Update,
    Delete,
}
