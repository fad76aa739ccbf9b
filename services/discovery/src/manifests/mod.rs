//! The declared resources, validated as far as is possible without reaching an engine.

mod declared;
mod document;
mod error;
mod files;
mod from_cluster;
mod from_url;
mod load;
mod messages;
mod names;
mod reload;
mod rules;
mod set;
mod spec;
mod to_yaml;

pub(crate) use declared::Declared;
pub use error::ManifestError;
pub(crate) use files::{File, read_all};
pub use from_cluster::revision;
pub use load::Inputs;
pub(crate) use messages::did_you_mean;
pub(crate) use names::{is_reserved, schema_name};
pub(crate) use reload::{Reloader, being_written, wait_for_writers};
pub(crate) use set::CREDENTIALS_LABEL;
pub use set::Manifests;
pub use to_yaml::manifests_for_url;
