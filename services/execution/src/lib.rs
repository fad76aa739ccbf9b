//! Runs one placed plan, in this process or on workers.
//!
//! The coordinator gives the [`Executor`] a [`Job`], with the source [`Connections`] and the
//! [`Workers`] that it may use. The plan is lowered to DataFusion's operators and ours, cut into
//! stages if it has workers, and started. A [`Run`] holds it until its rows end or it is dropped.
//!
//! This crate never plans and never retries. It reports what went wrong as a [`Failure`].

mod actuals;
mod cluster;
mod connections;
mod executor;
mod failure;
mod job;
mod leases;
mod lower;
mod memory;
mod observe;
mod operators;
mod resources;
mod run;
mod scheduler;
mod spill;
mod spool;
mod statistics;
mod stop;
mod task_context;

pub use cluster::delivery::{Delivery, Endpoint};
pub use cluster::outlets::{Delivered, Undelivered};
pub use cluster::stage_server::StageServer;
pub use cluster::workers::Workers;
pub use connections::{Allotment, Connections, Needs, tables_of};
pub use executor::{Executor, ExecutorConfig};
pub use failure::{Abandoned, Failure, RowsTooWide};
pub use job::{Account, Job};
pub use observe::{PhaseGuard, Progress, QueryProfile};
pub use operators::MAX_IN_FLIGHT;
pub use resources::Resources;
pub use run::{EndedRun, Run};
pub use scheduler::STACK_BYTES;
pub use spool::{Pressure, Spool};
pub use statistics::StatisticsCallback;
