//! The DataSource resource.

use std::collections::BTreeMap;
use std::time::Duration;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{DataSourceStatus, Interval, Invalid};

const DEFAULT_REFRESH: Duration = Duration::from_secs(600);

/// A body of data: one SQL schema, however many engines hold it.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "tributary.dev", version = "v1alpha1", kind = "DataSource", namespaced)]
#[kube(doc = "A SQL schema, and the engines that hold its tables.")]
#[kube(status = "DataSourceStatus", shortname = "dsrc", category = "tributary")]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DataSourceSpec {
    /// The engines that hold the data, all with the same rows. The first decides tables and types.
    #[schemars(length(min = 1, max = 32), extend("x-kubernetes-validations" = [{
        "rule": "self.all(a, self.exists_one(b, a.name == b.name))",
        "message": "must not list an engine twice",
    }]))]
    pub engines: Vec<EngineRef>,
    /// Which of the engines' schemas to offer, each as a SQL schema named SOURCE_SCHEMA. Default:
    /// only one, named SOURCE.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schemas: Option<SchemaFilter>,
    /// Which tables to offer. Default: all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tables: Option<TableFilter>,
    /// How often tables and statistics are read again. Default: 10m.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("default" = Interval(DEFAULT_REFRESH), "x-kubernetes-validations" = [{
        "rule": "self.matches('[1-9]')",
        "message": "must be longer than zero",
    }]))]
    pub refresh_interval: Option<Interval>,
    /// Checks at each refresh that the copies have kept up with the first engine. Default: they
    /// are trusted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub freshness: Option<Freshness>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Freshness {
    /// Our name for a table, then a column of it that only grows: an integer, a date or a timestamp.
    /// A copy whose greatest value is behind the first engine's is not used for that table.
    pub columns: BTreeMap<String, String>,
    /// How far a date or a timestamp may be behind. Default: 0s.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_lag: Option<Interval>,
}

impl Freshness {
    pub fn max_lag(&self) -> Duration {
        self.max_lag.map_or(Duration::ZERO, |lag| lag.0)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EngineRef {
    /// The name of a QueryEngine.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// The engine's schema that holds the tables. Default: the engine's own default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema: Option<String>,
    /// Our name for a table, then this engine's name for it. Other tables are matched by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tables: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TableFilter {
    /// Globs over our names for the tables. Default: every table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include: Option<Vec<String>>,
    /// Globs for tables to leave out even though they are included.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exclude: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SchemaFilter {
    /// Globs over the engine's names for its schemas. Default: every schema but the system's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include: Option<Vec<String>>,
    /// Globs for schemas to leave out even though they are included.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exclude: Vec<String>,
}

impl DataSourceSpec {
    pub fn refresh_interval(&self) -> Duration {
        self.refresh_interval.map_or(DEFAULT_REFRESH, |interval| interval.0)
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless(!self.engines.is_empty(), "engines", "must name a QueryEngine")?;
        for (position, engine) in self.engines.iter().enumerate() {
            let field = format!("engines[{position}].name");
            Invalid::if_empty(&field, &engine.name)?;
            let is_first = self.engines[..position].iter().all(|other| other.name != engine.name);
            Invalid::unless(is_first, &field, "names an engine that is already listed")?;
        }
        let is_positive = !self.refresh_interval().is_zero();
        Invalid::unless(is_positive, "refreshInterval", "must be longer than zero")
    }
}
