//! The resource types that people apply to a cluster or keep in a folder.
//!
//! A field's doc comment is what `kubectl explain` prints, so it is written for users. Every type
//! refuses fields that it does not know. This crate does no I/O.

mod credential;
mod engine;
mod invalid;
mod source;
mod units;

pub use credential::{Credential, SecretKeyRef, Secrets};
pub use engine::*;
pub use invalid::Invalid;
pub use source::{DataSource, DataSourceSpec, EngineRef, TableFilter};
pub use units::{Interval, Quantity};

/// The `apiVersion` of every resource here.
pub const API_VERSION: &str = "tributary.dev/v1alpha1";
