//! The settings of a folder of data files.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Settings;
use crate::Invalid;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct FilesSpec {
    /// A folder, in which each file or subfolder is a table: absolute, or relative to the manifest.
    #[schemars(length(min = 1))]
    pub path: String,
}

impl Settings for FilesSpec {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::if_empty("path", &self.path)
    }
}
