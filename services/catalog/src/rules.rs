//! The views and access policies that administrators define over the tables.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Stands for every user, or for every schema.
pub const ANY: &str = "*";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rules {
    /// By SQL schema, then by SQL name.
    pub views: BTreeMap<String, BTreeMap<String, View>>,
    /// By AccessPolicy name. If any policy exists, whatever no policy grants is denied.
    pub policies: BTreeMap<String, Policy>,
    /// Whether everything is denied while there is no policy.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub requires_policies: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct View {
    /// The VirtualView's name.
    pub resource: String,
    pub sql: String,
    /// Whether it reads its tables with no policy, and hides them from its users.
    #[serde(default)]
    pub is_definer: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
}

/// The default grants nothing, and stands in for a policy that cannot be read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    pub users: Vec<String>,
    pub groups: Vec<String>,
    pub grants: Vec<Grant>,
}

/// The right to read. Names must match exactly, and `None` means no restriction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub schema: String,
    pub tables: Option<Vec<String>>,
    pub columns: Option<Vec<String>>,
    /// A SQL condition.
    pub row_filter: Option<String>,
    /// For a column, the SQL expression that is seen in its place.
    pub masks: BTreeMap<String, String>,
}

impl Rules {
    /// Whether every user may read everything.
    pub fn is_open(&self) -> bool {
        self.policies.is_empty() && !self.requires_policies
    }
}

impl Policy {
    pub fn applies_to(&self, user: &str, groups: &[String]) -> bool {
        self.users.iter().any(|name| name == user || name == ANY)
            || self.groups.iter().any(|group| groups.contains(group))
    }
}

impl Grant {
    pub fn reaches_into(&self, schema: &str) -> bool {
        self.schema == schema || self.schema == ANY
    }

    pub fn covers(&self, schema: &str, table: &str) -> bool {
        self.reaches_into(schema) && lists(self.tables.as_deref(), table)
    }

    pub fn shows(&self, column: &str) -> bool {
        lists(self.columns.as_deref(), column)
    }

    /// Whether the grant shows every row and column of its tables, without masks.
    pub fn is_whole(&self) -> bool {
        self.columns.is_none() && self.row_filter.is_none() && self.masks.is_empty()
    }
}

fn lists(names: Option<&[String]>, name: &str) -> bool {
    names.is_none_or(|names| names.iter().any(|listed| listed == name))
}
