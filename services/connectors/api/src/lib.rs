//! What every engine provides: the [`Connector`] trait, its requests and its errors.
//!
//! A connector describes tables, and runs the requests that its dialect has written and bound.
//! [`Snapshot`], [`Staging`], [`FileReader`] and the [`change_log`] are optional. A connector does not know which
//! statements are worth running, or how many connections a query may use.

pub mod change_log;
mod connector;
mod error;
mod file_reader;
mod read;
mod snapshot;
mod staging;

pub use connector::{
    Connector, DEFAULT_LOCK_TIMEOUT, Discovered, LOCK_WAIT_STEP, Namespaces, Ping, StorageWait,
    TableSelection,
};
pub use error::{Fault, SourceError};
pub use file_reader::{FileReader, PinnedSnapshots};
pub use read::{BatchStream, Read, TableRef, comment_id};
pub use snapshot::{Footprint, Snapshot};
pub use staging::{StagedName, Staging};
pub use tributary_catalog::AsOf;
