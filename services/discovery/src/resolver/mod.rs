//! Keeps a federation in step with the manifests and with what the engines hold.
//!
//! One task owns all the state and never waits for an engine: discovery jobs run as separate tasks
//! and send back their results. So an engine that hangs delays only its own DataSources.

mod engine;
mod event_loop;
mod job;
mod materialization;
mod merge;
mod output;
mod refresh;
mod schedule;
mod schemas;
mod source;
mod survey;

pub(crate) use event_loop::{RefreshCommand, Resolver};
pub(crate) use output::{Output, Progress};
pub use refresh::RefreshReason;
pub(crate) use schedule::Schedule;
pub(crate) use source::SourceHealth;
