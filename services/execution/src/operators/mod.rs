//! The physical operators that DataFusion lacks, and their encoding for workers.

mod base;
mod bounded;
mod bounded_join;
pub(crate) mod checked;
pub(crate) mod codec;
mod common;
pub(crate) mod deliver;
mod file_keys;
pub(crate) mod guarded;
pub(crate) mod key_join;
mod keys;
mod lookups;
pub(crate) mod measure;
pub(crate) mod opaque;
mod pace;
pub(crate) mod page;
pub(crate) mod pieces;
mod pump;
pub(crate) mod recursive;
pub(crate) mod remote;
pub(crate) mod replay;
pub(crate) mod replay_scan;
pub(crate) mod rules;
pub(crate) mod segment;
pub(crate) mod shared;
mod sorted_result;
mod started;
pub(crate) mod template;
pub(crate) mod with_scan;

pub(crate) use base::{Plan, conformed, plan_basics, streaming, with_children};
use base::{Rows, collected, nullable};
pub(crate) use bounded::with_limits;
pub use pace::MAX_IN_FLIGHT;
