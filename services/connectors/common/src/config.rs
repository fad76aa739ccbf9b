//! What every connector is made from, besides the settings of its own kind.

use tributary_crds::{Secrets, StagingSpec};

/// Each engine's crate has `pub fn connect(spec: &ItsSpec, engine: &EngineConfig)`.
pub struct EngineConfig<'a> {
    /// The QueryEngine's name, for error messages.
    pub name: &'a str,
    pub secrets: &'a Secrets,
    /// How many connections may be busy at once, in the whole cluster.
    pub connections: u32,
    pub staging: Option<&'a StagingSpec>,
}
