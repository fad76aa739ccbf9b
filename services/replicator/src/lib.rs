//! Fills and follows Materializations.
//!
//! The `supervisor` runs a `member` for each. A member becomes its store's one `writer`, and then
//! either copies everything at intervals (`full`), or applies a database's `changes` to each
//! `table`. One `follower` reads a database's slot for all its members. The `sweeper` removes what
//! no version or query needs.
//!
//! All that lasts is in the store and the slot, so the process may be killed at any moment.

mod changes;
mod check;
mod error;
mod follower;
mod full;
mod member;
mod source;
mod supervisor;
mod sweeper;
mod table;
mod writer;

pub use check::{Checked, check};
pub use supervisor::{ReplicatorConfig, run};
