//! Runs bound plans, in this process or on workers.
//!
//! [`Executor::run`] has the optimizer normalize a plan and place it, and then makes an [`attempt`]:
//! it is granted source connections, takes workers if the plan is worth them, is [`lower`]ed to
//! DataFusion's [`operators`] and ours, and is cut into stages for the [`cluster`]. Up to its first
//! row, a query's [`course`] can start again with another plan.
//!
//! This crate knows nothing of clients, users or SQL text.

mod actuals;
mod attempt;
mod booster;
mod cluster;
mod connections;
mod course;
mod executor;
mod failure;
mod feedback;
mod loans;
mod lower;
mod normalized;
mod observe;
mod operators;
mod placer;
mod prepared;
mod salvage;
mod session;
mod spill;
mod staging;
mod stall;

pub use cluster::key::ClusterKey;
pub use cluster::stage_server::StageServer;
pub use connections::Sharers;
pub use executor::{Executor, ExecutorConfig, Query};
pub use failure::WorkerLost;
pub use observe::{Logbook, Progress};
pub use prepared::{Parameters, Prepared};
pub use session::Resources;
