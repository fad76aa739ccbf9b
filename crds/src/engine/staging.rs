//! Where an engine lets Tributary put rows that were computed elsewhere.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Backend, HiveDialect};
use crate::{Interval, Invalid};

const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StagingSpec {
    /// For postgres: a schema in which the user may create tables.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema: Option<String>,
    /// For hive with the dialect spark: a folder that the planners and the engine have at the same
    /// absolute path. Engines with the same folder hand rows to each other directly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub folder: Option<String>,
    /// What a crash leaves behind is removed at this age. Make it longer than any query. Default: 1h.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lifetime: Option<Interval>,
}

impl StagingSpec {
    pub fn lifetime(&self) -> Duration {
        self.lifetime.map_or(DEFAULT_LIFETIME, |lifetime| lifetime.0)
    }

    pub(super) fn validate(&self, backend: Backend<'_>) -> Result<(), Invalid> {
        Invalid::unless(self.lifetime().as_secs() > 0, "lifetime", "must be at least 1s")?;
        let is_spark = matches!(backend, Backend::Hive(hive) if hive.dialect == HiveDialect::Spark);
        match (backend, &self.schema, &self.folder) {
            (Backend::Postgres(_), Some(schema), None) => Invalid::if_empty("schema", schema),
            (_, None, Some(folder)) if is_spark => {
                // To Spark, most other characters are part of a pattern, a variable or a URL.
                let is_plain = |it: char| it.is_ascii_alphanumeric() || "/._-".contains(it);
                let holds = folder.starts_with('/') && folder.chars().all(is_plain);
                let rule = "must be an absolute path of letters, digits, ., _ and -";
                Invalid::unless(holds, "folder", rule)
            }
            _ => Err(Invalid::new(
                "",
                "must have a schema for postgres, or a folder for hive with the dialect spark; \
                 other engines cannot stage",
            )),
        }
    }
}
