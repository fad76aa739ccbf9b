//! What every connector is made from, besides the settings of its own kind.

use std::time::Duration;

use tributary_crds::{Secrets, StagingSpec};

/// Each engine's crate has `pub fn connect(spec: &ItsSpec, engine: &EngineConfig)`.
pub struct EngineConfig<'a> {
    /// The QueryEngine's name, for error messages.
    pub name: &'a str,
    pub secrets: &'a Secrets,
    /// How many connections may be busy at once, in the whole cluster.
    pub connections: u32,
    /// `None` unless the QueryEngine sets one.
    pub lock_timeout: Option<Duration>,
    pub staging: Option<&'a StagingSpec>,
}
