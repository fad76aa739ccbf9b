//! The resource types that people apply to a cluster or keep in a folder.
//!
//! A field's doc comment is what `kubectl explain` prints, so it is written for users. A spec that
//! can be read from a folder refuses fields that it does not know. This crate does no I/O.

mod credential;
mod definitions;
mod engine;
mod invalid;
mod materialization;
mod memory;
mod policy;
mod pool;
mod source;
mod status;
mod units;
mod view;

pub use credential::{Credential, SecretKeyRef, Secrets};
pub use definitions::{definitions, each_definition};
pub use engine::*;
pub use invalid::Invalid;
pub use materialization::{
    Materialization, MaterializationSpec, RefreshMode, RefreshSpec, StoreSpec,
};
pub use memory::query_memory_limit;
pub use policy::{AccessPolicy, AccessPolicySpec, GrantSpec};
pub use pool::{Autoscaling, PoolPlacement, Relation, WorkerPool, WorkerPoolSpec};
pub use source::{DataSource, DataSourceSpec, EngineRef, Freshness, SchemaFilter, TableFilter};
pub use status::*;
pub use units::{Interval, Quantity};
pub use view::{ViewSecurity, VirtualView, VirtualViewSpec};

/// The `apiVersion` of every resource here.
pub const API_VERSION: &str = "tributary.dev/v1alpha1";
