//! Owns the life of a query: planning, admission, attempts, retries, cancellation and cleaning up.
//!
//! A session hands the [`Coordinator`] a bound [`Query`]. One `QueryExecution` then takes it through
//! every state, and holds all that it has taken: staged rows, connections, workers and boosters.
//! `copies` decides which Materializations it reads, and proves them fresh enough.
//! When an attempt fails, `retry` says what to change, if anything. The [`Supervisor`] counts each
//! user's queries, and ends one that is cancelled or runs past its timeout.
//!
//! This crate knows nothing of clients or of SQL text.

mod admission;
mod booster;
mod coordinator;
mod copies;
mod error;
mod feedback;
mod launcher;
mod lock_watch;
mod normalized;
mod placer;
mod planning;
mod prepared;
mod query;
mod query_execution;
mod replan;
mod report;
mod result;
mod result_cache;
mod retry;
mod reused;
mod staging;
mod stall;
mod supervisor;
#[cfg(test)]
mod tests;

pub use admission::Sharers;
pub use coordinator::{Coordinator, CoordinatorConfig};
pub use error::Error;
pub use prepared::{Parameters, PreparedPlans};
pub use query::{Freshness, Query};
pub use result_cache::ResultKey;
pub use supervisor::{Supervisor, Timeouts, expire};
