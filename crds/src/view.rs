//! The VirtualView resource.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Observation};

const DEFAULT_SCHEMA: &str = "views";

/// A named query over any sources or other views.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "tributary.dev", version = "v1alpha1", kind = "VirtualView", namespaced)]
#[kube(doc = "A named query over any sources or other views.")]
#[kube(status = "Observation", shortname = "vv", category = "tributary")]
#[serde(deny_unknown_fields)]
pub struct VirtualViewSpec {
    /// One query, without parameters. Bare table names are looked for first in the view's schema.
    #[schemars(length(min = 1))]
    pub sql: String,
    /// The SQL schema that holds the view, which may also be a DataSource's. Default: views.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    #[schemars(extend("default" = DEFAULT_SCHEMA))]
    pub schema: Option<String>,
    /// With invoker, a user needs grants on the view and its tables. With definer, a grant on the
    /// view is enough, and its definition and tables stay unseen.
    #[serde(default)]
    pub security: ViewSecurity,
    /// What the view is for. Tools that browse the catalog show it as the view's comment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ViewSecurity {
    #[default]
    Invoker,
    Definer,
}

impl VirtualViewSpec {
    pub fn schema(&self) -> &str {
        self.schema.as_deref().unwrap_or(DEFAULT_SCHEMA)
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        Invalid::if_empty("sql", self.sql.trim())?;
        Invalid::if_empty("schema", self.schema())
    }
}
