//! The limits and costs that any kind of engine may be given.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Interval, Quantity};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Limits {
    /// How many sessions may be busy at once, over all planners and workers.
    #[schemars(range(min = 1))]
    pub connections: u32,
    /// How long a query waits for a locked table in PostgreSQL, MySQL or SQLite. Default: 30s,
    /// unless the server sets a lock timeout for the user.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lock_timeout: Option<Interval>,
    /// The memory that the engine has for one query, such as 64Gi. A join, grouping or sort that is
    /// expected to need more runs elsewhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<Quantity>,
    /// Plans spare the engine's CPU, even if queries then take longer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precious_cpu: Option<bool>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { connections: 16, lock_timeout: None, memory: None, precious_cpu: None }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CostOverrides {
    /// The time that a statement takes even if it does nothing, such as 5ms.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub startup: Option<Interval>,
    /// Bytes a second from the engine to Tributary, such as 125M.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<Quantity>,
    /// What each operator gets through in a second, on one connection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub speed: Option<Speeds>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Speeds {
    /// Stored rows read and tested.
    pub scan: Option<Quantity>,
    /// Keys found in an index.
    pub lookup: Option<Quantity>,
    /// Rows into or out of a join.
    pub join: Option<Quantity>,
    /// Rows added to their groups.
    pub aggregate: Option<Quantity>,
    /// Comparisons of a sort.
    pub sort: Option<Quantity>,
    /// Values of a result encoded.
    pub output: Option<Quantity>,
}
