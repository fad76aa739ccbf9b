//! Runs bound logical plans, in this process or on workers.
//!
//! [`Executor::run`] rewrites a plan, has the optimizer place it, and then makes an [`attempt`]:
//! it is granted source connections, takes workers if the plan is worth them, is [`lower`]ed to
//! DataFusion's [`operators`] and ours, and is cut into stages for the [`cluster`]. An attempt that
//! fails before its first row is made again if that can help.
//!
//! This crate knows nothing of clients, users or SQL text.

mod actuals;
mod attempt;
mod cluster;
mod connections;
mod executor;
mod failure;
mod loans;
mod lower;
mod operators;
mod rewrite;
mod session;

pub use cluster::key::ClusterKey;
pub use cluster::stage_server::StageServer;
pub use executor::{Executor, ExecutorConfig, Query};
pub use failure::WorkerLost;
pub use rewrite::SqlTypes;
pub use session::Resources;
