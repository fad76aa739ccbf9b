//! The Kubernetes controllers: one per kind, each of which resolves, builds, applies and reports.
//!
//! Engines are reached only through `discovery`, which works in the background and tells the
//! controllers what it found. So a reconcile never waits for a database.
//!
//! This crate must not know SQL, or how any engine works.

mod access;
mod context;
mod controllers;
mod engine;
mod error;
mod fence;
mod leader;
mod materialization;
mod owned;
mod pause;
mod pool;
mod publications;
mod replicator;
mod rules;
mod source;
mod status;
mod validation;

pub use context::Templates;
pub use controllers::run;
pub use error::Error;
pub use validation::{RuleFaults, RuleValidator};
