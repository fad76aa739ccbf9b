//! The store of a Materialization: its layout, and the [`Reader`] through which queries find it.
//!
//! A [`Manifest`] lists one version's Parquet files and deletion vectors, and says which of the
//! source's commits it includes. No file ever changes, and a version exists once its manifest does.
//! The replicator writes, and the files connector scans. This crate knows neither.

mod manifest;
mod progress;
mod reader;
mod store;
pub mod types;
mod version;

pub use manifest::{Contents, DataFile, LogState, Manifest, TableEntry, TableState, Vector};
pub use progress::{Phase, Progress};
pub use reader::{Pin, Reader, Scanner};
pub use store::{Folder, HEARTBEAT_INTERVAL, Objects, RETENTION, Store, StoredName};
pub use version::{Unusable, Version};
