//! Lets several statements of one query see the same rows.

use async_trait::async_trait;

use crate::{BatchStream, Read, SourceError, TableRef};

/// One state of an engine's tables, kept on a connection of its own until it is dropped.
#[async_trait]
pub trait Snapshot: Send + Sync {
    /// The value of [`Read::snapshot`] by which other connections, in any process, read in this
    /// snapshot. `None` if they cannot.
    fn token(&self) -> Option<&str>;

    /// Runs a request on the snapshot's own connection, once that connection is free.
    async fn read(&self, read: Read) -> Result<BatchStream, SourceError>;

    /// Ends the snapshot as dropping it does, but returns only when its connection is idle.
    async fn close(&self);
}

/// What a statement may read, for an engine that must take its locks before it takes a snapshot.
#[derive(Clone, Copy)]
pub struct Footprint<'a> {
    /// The statement for all rows, before it is sliced or given keys.
    pub text: &'a str,
    pub tables: &'a [TableRef],
}
