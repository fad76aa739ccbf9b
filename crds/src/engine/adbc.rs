//! The settings of a database that is reached through an ADBC driver.

use std::borrow::Cow;
use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Settings;
use crate::{Credential, Invalid};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AdbcSpec {
    /// The name of a driver in a folder that --adbc-driver-dir names, such as duckdb or snowflake.
    #[schemars(length(min = 1))]
    pub driver: String,
    /// What the driver connects to; for DuckDB and SQLite, the database file. Text, or a
    /// secretKeyRef.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uri: Option<AdbcValue>,
    /// The driver's database options, such as username and password. Each is text, or a
    /// secretKeyRef.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub options: BTreeMap<String, AdbcValue>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[serde(try_from = "Value")]
pub enum AdbcValue {
    Text(String),
    Secret(Credential),
}

impl TryFrom<Value> for AdbcValue {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value {
            Value::String(text) => Ok(Self::Text(text)),
            Value::Bool(_) | Value::Number(_) => Ok(Self::Text(value.to_string())),
            _ => value.try_into().map(Self::Secret).map_err(
                |_| "must be text, {secretKeyRef: {name: NAME, key: KEY}} or {env: VARIABLE}",
            ),
        }
    }
}

/// Kubernetes has no schema for a choice between text and an object.
impl JsonSchema for AdbcValue {
    fn schema_name() -> Cow<'static, str> {
        "AdbcValue".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-preserve-unknown-fields": true})
    }
}

/// The databases that run inside Tributary's process, on a local file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EmbeddedDatabase {
    DuckDb,
    Sqlite,
}

impl AdbcSpec {
    pub fn embedded(&self) -> Option<EmbeddedDatabase> {
        match self.driver.to_ascii_lowercase() {
            name if name.contains("duckdb") => Some(EmbeddedDatabase::DuckDb),
            name if name.contains("sqlite") => Some(EmbeddedDatabase::Sqlite),
            _ => None,
        }
    }

    /// The path in an embedded database's URI, which may also be a bare path.
    pub fn file_of(uri: &str) -> &str {
        let schemes = ["file:", "duckdb:", "sqlite:"];
        let Some(rest) = schemes.iter().find_map(|scheme| uri.strip_prefix(scheme)) else {
            return uri;
        };
        let path = rest.strip_prefix("//").unwrap_or(rest);
        path.strip_suffix("?mode=ro").unwrap_or(path)
    }

    /// An embedded database's file, if `uri` has it as text. `uri` becomes a bare path.
    pub(super) fn path_mut(&mut self) -> Option<&mut String> {
        let (Some(_), Some(AdbcValue::Text(uri))) = (self.embedded(), &mut self.uri) else {
            return None;
        };
        *uri = Self::file_of(uri).to_owned();
        Some(uri)
    }
}

impl Settings for AdbcSpec {
    fn validate(&self) -> Result<(), Invalid> {
        let is_name = self.driver.starts_with(|first: char| first.is_ascii_alphanumeric())
            && self.driver.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        let why = "must be a name such as duckdb, and not a path: a driver is loaded only from the \
                   folders that --adbc-driver-dir names";
        Invalid::unless(is_name, "driver", why)
    }

    fn credentials(&self) -> Vec<&Credential> {
        let values = self.uri.iter().chain(self.options.values());
        let credentials = values.filter_map(|value| match value {
            AdbcValue::Secret(credential) => Some(credential),
            AdbcValue::Text(_) => None,
        });
        credentials.collect()
    }
}
