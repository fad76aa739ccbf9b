//! What planning needs to know of an engine.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A QueryEngine, without the means to reach it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Engine {
    /// For people: `postgres`, `files` and so on. Planning never branches on it.
    pub kind: String,
    /// The server's own words for its version. Empty until it has answered.
    pub version: String,
    /// In a cluster, rises with each change of its settings. Elsewhere 0.
    pub generation: i64,
    /// How many sessions may be busy at once, in the whole cluster.
    pub connections: u32,
    pub costs: Costs,
    #[serde(default)]
    #[serde(rename = "wishes")]
    pub policy: EnginePolicy,
    #[serde(default)]
    pub staging: Option<StagingTerms>,
}

/// An engine's consent to hold rows from elsewhere while a query runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StagingTerms {
    /// Engines with the same folder read what each other wrote. Without one, it takes tables.
    pub folder: Option<String>,
    /// After this, rows are taken to have been left by a crash.
    pub lifetime: Duration,
}

/// How an engine's owner wants it used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct EnginePolicy {
    /// The bytes that one operator may take.
    pub memory: Option<u64>,
    pub precious_cpu: bool,
    pub booster: bool,
    /// Its speeds were given, so finished queries do not correct them.
    pub fixed_speeds: bool,
}

/// An engine's speed. Times are seconds on one connection.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Costs {
    /// To run a statement that does nothing.
    pub startup: f64,
    /// Bytes a second from the engine to us.
    pub bandwidth: f64,
    /// To read one stored row and test it.
    pub scan_row: f64,
    /// To find one key in an index.
    pub lookup: f64,
    /// To pass one row into or out of a join.
    pub join_row: f64,
    /// To add one row to its group.
    pub aggregate_row: f64,
    /// For one comparison of a sort.
    pub sort_row: f64,
    /// To encode one value of a result.
    pub output_value: f64,
}

impl Costs {
    /// With every operator taking `factor` times as long.
    pub fn slowed(self, factor: f64) -> Self {
        Self {
            scan_row: self.scan_row * factor,
            lookup: self.lookup * factor,
            join_row: self.join_row * factor,
            aggregate_row: self.aggregate_row * factor,
            sort_row: self.sort_row * factor,
            output_value: self.output_value * factor,
            ..self
        }
    }
}

impl Default for Costs {
    /// A row store with warm data, across a 1 Gbit/s link.
    fn default() -> Self {
        Self {
            startup: 1e-3,
            bandwidth: 125e6,
            scan_row: 100e-9,
            lookup: 2e-6,
            join_row: 100e-9,
            aggregate_row: 120e-9,
            sort_row: 30e-9,
            output_value: 80e-9,
        }
    }
}
