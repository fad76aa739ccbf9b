//! Turns resources into a catalog, from a folder or from Kubernetes.
//!
//! [`Manifests`] are what people declared. The resolver makes a connector for each QueryEngine,
//! asks it for the tables of each DataSource, and merges the answers into a
//! [`tributary_federation::Federation`]. [`resolve`] does that once; a [`Live`] keeps doing it.
//!
//! This crate must not know about users' queries or sessions.

pub mod cluster;
mod live;
mod manifests;
mod metrics;
mod published;
mod report;
mod resolver;
mod selection;
mod survey;

pub use live::{Live, Role, resolve};
pub use manifests::{Inputs, ManifestError, Manifests, manifests_for_url};
pub use report::{
    CopySource, EngineReport, MaterializationReport, Problem, Report, RuleReport, SourceReport,
    State,
};
pub use resolver::RefreshReason;
