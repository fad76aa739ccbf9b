//! Keeps a federation in step with the manifests and with what the engines hold.
//!
//! One task owns all the state and never waits for an engine: visits run as tasks of their own and
//! send back news. So an engine that hangs delays only the DataSources that it holds.

mod engine;
mod event_loop;
mod merge;
mod output;
mod schedule;
mod source;
mod survey;
mod visit;

pub(crate) use event_loop::{Request, Resolver};
pub(crate) use output::{Output, Progress};
pub(crate) use schedule::Schedule;
pub(crate) use source::Vitals;
