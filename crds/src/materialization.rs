//! The Materialization resource.

use std::time::Duration;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    AzureSpec, FilesSpec, GcsSpec, Interval, Invalid, MaterializationStatus, Quantity,
    QueryEngineSpec, S3Spec, TableFilter,
};

const DEFAULT_PUBLICATION: &str = "tributary";
const DEFAULT_FULL_INTERVAL: Duration = Duration::from_secs(600);
const DEFAULT_MAX_RETAINED_WAL: u64 = 10 << 30;
/// PostgreSQL cuts a longer name short.
const MAX_NAME_BYTES: usize = 63;

/// A copy in Parquet, which queries read when it is fresh enough and cheaper than its source.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "tributary.dev", version = "v1alpha1", kind = "Materialization", namespaced)]
#[kube(doc = "A copy in Parquet of a DataSource's tables, or of a VirtualView.")]
#[kube(status = "MaterializationStatus", shortname = "mat", category = "tributary")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.source) != has(self.view)",
    "message": "must have exactly one of source, view",
}]))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct MaterializationSpec {
    /// The DataSource whose tables are copied, from its first engine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The VirtualView that is copied. It needs the mode full.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub view: Option<String>,
    /// Which of the source's tables to copy. Default: all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tables: Option<TableFilter>,
    /// Where the copy is kept.
    pub store: StoreSpec,
    /// How the copy is kept up to date.
    pub refresh: RefreshSpec,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StoreSpec {
    /// A folder or a bucket, written as for a files engine. The copy goes into a subfolder with the
    /// Materialization's name.
    #[schemars(length(min = 1))]
    pub path: String,
    /// How to reach a path that starts with s3://.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub s3: Option<S3Spec>,
    /// How to reach a path that starts with gs://.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gcs: Option<GcsSpec>,
    /// How to reach a path that starts with az://.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub azure: Option<AzureSpec>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RefreshSpec {
    /// changes follows a PostgreSQL database by logical replication. full copies everything again
    /// at each interval.
    pub mode: RefreshMode,
    /// With full, how often to copy; default 10m. With changes, the least time between two
    /// versions; default 0s.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<Interval>,
    /// With changes, the publication to follow. Default: tributary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub publication: Option<String>,
    /// With changes, the replication slot, which a database's Materializations share. Default:
    /// tributary_ and the database's oid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slot: Option<String>,
    /// With changes, how much WAL the slot may hold back. Past that it is dropped, and the tables
    /// are loaded again. Default: 10Gi.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_retained_wal: Option<Quantity>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum RefreshMode {
    Changes,
    Full,
}

impl MaterializationSpec {
    pub fn validate(&self) -> Result<(), Invalid> {
        let is_view = self.view.is_some();
        let why = "must have exactly one of source, view";
        Invalid::unless(is_view != self.source.is_some(), "", why)?;
        Invalid::unless(!is_view || self.tables.is_none(), "tables", "needs a source")?;
        let is_full = self.refresh.mode == RefreshMode::Full;
        Invalid::unless(!is_view || is_full, "refresh.mode", "must be full for a view")?;
        self.store.as_engine().validate().map_err(StoreSpec::own)?;
        self.refresh.validate().map_err(|invalid| invalid.within("refresh"))
    }
}

impl StoreSpec {
    pub fn as_files(&self) -> FilesSpec {
        let Self { path, s3, gcs, azure } = self.clone();
        FilesSpec { path, s3, gcs, azure, ..FilesSpec::default() }
    }

    /// A store is checked, and has its credentials looked up, as such an engine is.
    pub fn as_engine(&self) -> QueryEngineSpec {
        QueryEngineSpec { files: Some(self.as_files()), ..QueryEngineSpec::default() }
    }

    /// A fault of [`Self::as_engine`], under the store's own field.
    pub fn own(invalid: Invalid) -> Invalid {
        Invalid { field: invalid.field.replacen("files", "store", 1), ..invalid }
    }
}

impl RefreshSpec {
    pub fn interval(&self) -> Duration {
        match (self.interval, self.mode) {
            (Some(Interval(given)), _) => given,
            (None, RefreshMode::Full) => DEFAULT_FULL_INTERVAL,
            (None, RefreshMode::Changes) => Duration::ZERO,
        }
    }

    pub fn publication(&self) -> &str {
        self.publication.as_deref().unwrap_or(DEFAULT_PUBLICATION)
    }

    pub fn max_retained_wal(&self) -> u64 {
        self.max_retained_wal.map_or(DEFAULT_MAX_RETAINED_WAL, |Quantity(bytes)| bytes)
    }

    fn validate(&self) -> Result<(), Invalid> {
        if self.mode == RefreshMode::Full {
            let why = "needs the mode changes";
            Invalid::unless(self.publication.is_none(), "publication", why)?;
            Invalid::unless(self.slot.is_none(), "slot", why)?;
            Invalid::unless(self.max_retained_wal.is_none(), "maxRetainedWal", why)?;
            return Invalid::unless(
                self.interval().as_secs() > 0,
                "interval",
                "must be at least 1s",
            );
        }
        let fits = |name: &str| (1..=MAX_NAME_BYTES).contains(&name.len());
        let is_name = fits(self.publication()) && !self.publication().contains(char::is_control);
        Invalid::unless(is_name, "publication", "must be a name of 1 to 63 bytes")?;
        let is_plain = |it: char| matches!(it, 'a'..='z' | '0'..='9' | '_');
        Invalid::unless(
            self.slot.as_deref().is_none_or(|name| fits(name) && name.chars().all(is_plain)),
            "slot",
            "must be 1 to 63 lower-case letters, digits and _",
        )
    }
}
