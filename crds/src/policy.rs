//! The AccessPolicy resource.

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{Invalid, Observation};

/// What some users may read. Once any AccessPolicy exists, what none of them grants is denied.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "tributary.dev", version = "v1alpha1", kind = "AccessPolicy", namespaced)]
#[kube(doc = "What some users may read. Once any exists, what none of them grants is denied.")]
#[kube(status = "Observation", shortname = "apol", category = "tributary")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.users) || has(self.groups)",
    "message": "must have users or groups",
}]))]
#[serde(deny_unknown_fields)]
pub struct AccessPolicySpec {
    /// The users that it applies to. "*" is everyone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub users: Vec<String>,
    /// The groups whose members it applies to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
    /// What they may read. A user sees whatever any grant of any policy shows them.
    pub grants: Vec<GrantSpec>,
}

// An API server drops unknown fields and nulls, and a grant that lost its misspelt filter or its
// blank mask would show more than was meant. So it is told to keep them, for us to refuse.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-preserve-unknown-fields" = true))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct GrantSpec {
    /// A SQL schema, or "*" for all.
    #[schemars(length(min = 1, max = 253))]
    pub schema: String,
    /// Tables and views of that schema, spelled exactly. Default: all.
    #[serde(default, deserialize_with = "not_null", skip_serializing_if = "Option::is_none")]
    pub tables: Option<Vec<String>>,
    /// Columns of those tables, spelled exactly. Default: all.
    #[serde(default, deserialize_with = "not_null", skip_serializing_if = "Option::is_none")]
    pub columns: Option<Vec<String>>,
    /// A SQL condition that a row must meet to be seen. It may use current_user and subqueries.
    #[serde(default, deserialize_with = "not_null", skip_serializing_if = "Option::is_none")]
    pub row_filter: Option<String>,
    /// For a column, the SQL expression whose value is seen in its place.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(with = "Option<BTreeMap<String, Option<String>>>")]
    pub masks: BTreeMap<String, String>,
}

/// A restriction that was left blank is a slip, and must not be taken for no restriction.
fn not_null<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

impl AccessPolicySpec {
    pub fn validate(&self) -> Result<(), Invalid> {
        let has_subject = !self.users.is_empty() || !self.groups.is_empty();
        Invalid::unless(has_subject, "users", "a policy needs users or groups")?;
        let mut grants = self.grants.iter().enumerate();
        grants.try_for_each(|(at, grant)| {
            grant.validate().map_err(|invalid| invalid.within(&format!("grants[{at}]")))
        })
    }
}

impl GrantSpec {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::if_empty("schema", &self.schema)?;
        let narrows = self.columns.is_some() || self.row_filter.is_some() || !self.masks.is_empty();
        Invalid::unless(
            !narrows || (self.tables.is_some() && self.schema != "*"),
            "tables",
            "a grant with columns, rowFilter or masks must name its schema and tables",
        )?;
        let has_columns = self.columns.as_ref().is_none_or(|columns| !columns.is_empty());
        Invalid::unless(has_columns, "columns", "must not be empty")
    }
}
