//! What planning needs to know of an engine.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A QueryEngine, without its address and credentials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Engine {
    /// For people: `postgres`, `files` and so on. Planning never branches on it.
    pub kind: String,
    /// The version as the server reports it. Empty until the server has answered.
    pub version: String,
    /// The resource's generation in Kubernetes, which rises with each change. 0 outside a cluster.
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

/// The terms on which an engine holds rows from other engines while a query runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StagingTerms {
    /// Engines with the same folder read each other's files. An engine with no folder stages in tables.
    pub folder: Option<String>,
    /// Staged rows that are older than this are assumed to be left over from a crash.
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
    /// Whether the owner set the engine's speeds, so that finished queries must not correct them.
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
    #[serde(default, skip_serializing_if = "CostProfile::is_default")]
    pub profile: CostProfile,
}

/// How a kind of engine plans and runs statements. Unlike its speeds, this is never measured.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CostProfile {
    /// The engine may join by index lookups that it believes to take up to this many times the work
    /// of a hash join. `None` if it has no hash join, and so takes any index.
    pub max_lookup_ratio: Option<f64>,
    /// Past this many rows the engine stops hashing the subquery of a `NOT IN`, and searches it for
    /// each outer row. `None` if it never does that.
    pub max_hashed_not_in_rows: Option<f64>,
    /// Whether several processes share one statement, so that their groups must be merged.
    pub has_parallel_workers: bool,
    /// With more groups than this, grouping slows down: it leaves the CPU's cache, and then memory.
    pub groups_in_cache: f64,
    /// Bytes that the wire format adds to each row.
    pub row_framing_bytes: f64,
    /// Bytes that the wire format adds to each value.
    pub value_framing_bytes: f64,
}

impl CostProfile {
    fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

impl Default for CostProfile {
    /// PostgreSQL's profile. It also stands in for whatever is not known of another engine.
    fn default() -> Self {
        Self {
            // A guess. It is above 1 because PostgreSQL divides lookups among more processes.
            max_lookup_ratio: Some(2.2),
            // A guess. The true limit depends on `work_mem`.
            max_hashed_not_in_rows: Some(50_000.0),
            has_parallel_workers: true,
            // A guess.
            groups_in_cache: 60_000.0,
            // Binary `COPY` puts a 5-byte header and a 2-byte count of fields before each row.
            row_framing_bytes: 7.0,
            // A guess, close to the 4-byte length before each value.
            value_framing_bytes: 3.0,
        }
    }
}

impl Costs {
    /// Making a new group takes as long as adding this many rows to one. A guess.
    pub const GROUP_IN_ROWS: f64 = 3.0;

    /// Guesses for reading files, from a disk or from a bucket.
    pub fn of_files(is_local: bool) -> Self {
        let (startup, bandwidth) = if is_local { (2e-4, 2e9) } else { (3e-2, 250e6) };
        Self { startup, bandwidth, scan_row: 5e-9, output_value: 8e-9, ..Self::default() }
    }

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
    /// Guesses for PostgreSQL with warm data, across a 1 Gbit/s link. Discovery and finished queries
    /// correct the speeds that are far off.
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
            profile: CostProfile::default(),
        }
    }
}
