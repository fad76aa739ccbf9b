//! The QueryEngine resource. Each kind of engine has its settings in a file of its own.
//!
//! A new kind implements [`Settings`], and gains a field in [`QueryEngineSpec`], a variant in
//! [`Backend`] and a line in `QueryEngineSpec::kinds`. If its settings name a local path, it must
//! also be in [`QueryEngineSpec::path_mut`], through which paths are resolved and checked.

mod adbc;
mod cloud;
mod column_type;
mod database;
mod files;
mod hive;
mod iceberg;
mod service;
mod sqlite;
mod staging;
mod tuning;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use adbc::{AdbcSpec, AdbcValue, EmbeddedDatabase};
pub use cloud::{AzureSpec, GcsSpec};
pub use column_type::{ColumnType, ColumnTypes};
pub use database::*;
pub use files::*;
pub use hive::*;
pub use iceberg::*;
pub use service::*;
pub use sqlite::*;
pub use staging::StagingSpec;
pub use tuning::{CostOverrides, Limits, Speeds};

use crate::{Credential, Invalid, QueryEngineStatus};

/// Something that can run queries. Exactly one kind of engine is given.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "tributary.dev", version = "v1alpha1", kind = "QueryEngine", namespaced)]
#[kube(doc = "A database, or a folder of files, that Tributary can query.")]
#[kube(status = "QueryEngineStatus", shortname = "qe", category = "tributary")]
#[schemars(extend("x-kubernetes-validations" = [exactly_one_kind()]))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct QueryEngineSpec {
    /// A PostgreSQL database.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub postgres: Option<DatabaseSpec>,
    /// A MySQL or MariaDB server.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mysql: Option<DatabaseSpec>,
    /// A SQLite file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sqlite: Option<SqliteSpec>,
    /// A folder of data files.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub files: Option<FilesSpec>,
    /// An Iceberg REST catalog.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iceberg: Option<IcebergSpec>,
    /// An Arrow Flight SQL server, such as another Tributary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flight_sql: Option<ServiceSpec>,
    /// Hive, Impala or Spark, through HiveServer2's protocol.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hive: Option<HiveSpec>,
    /// A Solr server, whose collections are tables.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solr: Option<ServiceSpec>,
    /// Any database that has an ADBC driver, such as DuckDB, Snowflake or BigQuery.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub adbc: Option<AdbcSpec>,
    /// How much of the engine Tributary may use.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("default" = {}))]
    pub limits: Option<Limits>,
    /// Overrides of what Tributary measures of the engine's speed. They steer plans, not answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub costs: Option<CostOverrides>,
    /// Lets spare connections read ahead of a join that is waiting for the engine's storage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub booster: Option<bool>,
    /// Lets queries put rows from elsewhere into the engine for a while, to be joined there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub staging: Option<StagingSpec>,
}

/// The one kind of engine that a spec gives.
#[derive(Clone, Copy, Debug)]
pub enum Backend<'a> {
    Postgres(&'a DatabaseSpec),
    Mysql(&'a DatabaseSpec),
    Sqlite(&'a SqliteSpec),
    Files(&'a FilesSpec),
    Iceberg(&'a IcebergSpec),
    FlightSql(&'a ServiceSpec),
    Hive(&'a HiveSpec),
    Solr(&'a ServiceSpec),
    Adbc(&'a AdbcSpec),
}

/// What is asked of every kind's settings.
trait Settings {
    /// Checks what types cannot. Fields are named from within the settings.
    fn validate(&self) -> Result<(), Invalid>;

    fn credentials(&self) -> Vec<&Credential> {
        Vec::new()
    }
}

/// A kind's field name, and its settings if they are given.
type Kind<'a> = (&'static str, Option<Given<'a>>);
type Given<'a> = (Backend<'a>, &'a dyn Settings);

fn kind<'a, S: Settings>(
    name: &'static str,
    settings: &'a Option<S>,
    variant: fn(&'a S) -> Backend<'a>,
) -> Kind<'a> {
    (name, settings.as_ref().map(|settings| (variant(settings), settings as &dyn Settings)))
}

fn one_kind_message() -> String {
    format!("must have exactly one of {}", QueryEngineSpec::kind_names().join(", "))
}

fn exactly_one_kind() -> serde_json::Value {
    let given = QueryEngineSpec::kind_names().into_iter().map(|name| format!("has(self.{name})"));
    let rule = format!("[{}].exists_one(given, given)", given.collect::<Vec<_>>().join(", "));
    serde_json::json!({"rule": rule, "message": one_kind_message()})
}

impl QueryEngineSpec {
    fn kinds(&self) -> Vec<Kind<'_>> {
        vec![
            kind("postgres", &self.postgres, Backend::Postgres),
            kind("mysql", &self.mysql, Backend::Mysql),
            kind("sqlite", &self.sqlite, Backend::Sqlite),
            kind("files", &self.files, Backend::Files),
            kind("iceberg", &self.iceberg, Backend::Iceberg),
            kind("flightSql", &self.flight_sql, Backend::FlightSql),
            kind("hive", &self.hive, Backend::Hive),
            kind("solr", &self.solr, Backend::Solr),
            kind("adbc", &self.adbc, Backend::Adbc),
        ]
    }

    /// The field name of every kind of engine.
    fn kind_names() -> Vec<&'static str> {
        Self::default().kinds().into_iter().map(|(name, _)| name).collect()
    }

    fn given(&self) -> Result<(&'static str, Given<'_>), Invalid> {
        let mut given = self.kinds().into_iter().filter_map(|(name, given)| Some((name, given?)));
        match (given.next(), given.next()) {
            (Some(only), None) => Ok(only),
            _ => Err(Invalid::new("", one_kind_message())),
        }
    }

    pub fn backend(&self) -> Result<Backend<'_>, Invalid> {
        self.given().map(|(_, (backend, _))| backend)
    }

    /// The field name of this engine's kind. Empty if the spec is invalid.
    pub fn kind_name(&self) -> &'static str {
        self.given().map_or("", |(name, _)| name)
    }

    /// Everything that must be looked up before connecting.
    pub fn credentials(&self) -> Vec<&Credential> {
        self.given().map(|(_, (_, settings))| settings.credentials()).unwrap_or_default()
    }

    /// The path or URL of an engine that Tributary opens by itself.
    pub fn path_mut(&mut self) -> Option<&mut String> {
        let sqlite = self.sqlite.as_mut().map(|sqlite| &mut sqlite.path);
        let embedded = self.adbc.as_mut().and_then(AdbcSpec::path_mut);
        let iceberg = self.iceberg.as_mut().and_then(|iceberg| iceberg.path.as_mut());
        sqlite.or(embedded).or(self.files.as_mut().map(|files| &mut files.path)).or(iceberg)
    }

    /// How many sessions may be busy at once, in the whole cluster.
    pub fn connections(&self) -> u32 {
        self.limits.unwrap_or_default().connections
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        let (name, (backend, settings)) = self.given()?;
        settings.validate().map_err(|invalid| invalid.within(name))?;
        if let Backend::Mysql(DatabaseSpec { tls: Some(tls), .. })
        | Backend::Hive(HiveSpec { tls: Some(tls), .. }) = backend
            && tls.channel_binding.is_some()
        {
            return Err(Invalid::new("tls.channelBinding", "is only for PostgreSQL").within(name));
        }
        if let Some(staging) = &self.staging {
            staging.validate(backend).map_err(|invalid| invalid.within("staging"))?;
        }
        Invalid::unless(self.connections() > 0, "limits.connections", "must be at least 1")
    }
}
