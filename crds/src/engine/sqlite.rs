//! The settings of a SQLite file.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ColumnTypes, Settings};
use crate::Invalid;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SqliteSpec {
    /// The database file: absolute, or relative to the manifest.
    #[schemars(length(min = 1))]
    pub path: String,
    /// Types to read single columns as, by TABLE.COLUMN: text, or numeric(PRECISION,SCALE).
    #[serde(default, skip_serializing_if = "ColumnTypes::is_empty")]
    pub column_types: ColumnTypes,
}

impl Settings for SqliteSpec {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::if_empty("path", &self.path)?;
        self.column_types.validate()
    }
}
