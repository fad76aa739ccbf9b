//! The settings of a SQLite file.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Settings;
use crate::Invalid;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SqliteSpec {
    /// The database file: absolute, or relative to the manifest.
    #[schemars(length(min = 1))]
    pub path: String,
}

impl Settings for SqliteSpec {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::if_empty("path", &self.path)
    }
}
