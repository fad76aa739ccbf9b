//! Tells people what queries are doing.
//!
//! A planner keeps a [`Logbook`] for each query. Each process that takes part leaves a [`Trail`] of
//! the statements that it sends. Both feed spans and metrics.

mod logbook;
mod plans;
mod profile;
mod sanitize;
mod statement;
mod trail;

pub use logbook::{Logbook, Progress};
pub(crate) use profile::profiled;
pub(crate) use statement::count_failure;
pub(crate) use trail::{Stage, Trail};
