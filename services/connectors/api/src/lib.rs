//! What every engine provides: the [`Connector`] trait, its requests and its errors.
//!
//! A connector describes tables and runs statements. It does not know which statements are worth
//! running, or how many connections a query was granted.

mod connector;
mod error;
mod staging;

pub use connector::{
    BatchStream, Connector, Discovered, Footprint, Read, Snapshot, StorageWait, TableRef,
    TableSelection, comment_id,
};
pub use error::{Fault, SourceError};
pub use staging::{StagedName, Staging};
