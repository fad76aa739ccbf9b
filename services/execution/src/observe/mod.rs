//! Tells people what queries are doing.
//!
//! A planner keeps a [`QueryProfile`] for each query. Each process that takes part has a
//! [`TraceContext`] for the statements that it sends. Both feed spans and metrics.

mod plans;
mod profile;
mod sanitize;
mod statement;
mod trace;

pub use profile::{PhaseGuard, Progress, QueryProfile};
pub(crate) use statement::count_failure;
pub(crate) use trace::{Stage, TraceContext};
