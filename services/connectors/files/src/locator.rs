//! What a process that has done no discovery needs in order to read a table.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tributary_catalog::Table;
use tributary_ir::NativeRequest;

use crate::dialect::Condition;
use crate::lake::Address;
use crate::slices::Slice;
use crate::values::Notation;

/// The content of [`Table::locator`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Locator {
    /// A file or folder, from the engine's root. Empty for the root itself.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub path: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub parquet: bool,
    /// Set for a Delta Lake or Iceberg table, which needs nothing else but `version`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lake: Option<Address>,
    /// The snapshot that a query asked for. `None` for the latest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<i64>,
    /// `None` for the only sheet of a workbook.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sheet: Option<String>,
    /// The columns whose values are in the names of folders.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partitions: Vec<String>,
    /// By column, how the sample wrote its numbers or dates.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub notations: BTreeMap<String, Notation>,
    /// By column, the currency of the sample's amounts.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub currencies: BTreeMap<String, String>,
    /// The names that are different columns in different letter case.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub case_sensitive: Vec<String>,
    /// See [`crate::slices::starts`].
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub slices: Vec<String>,
}

impl Locator {
    pub(crate) fn of(table: &Table) -> Self {
        let text = table.locator.as_deref().unwrap_or_default();
        serde_json::from_str(text)
            .unwrap_or_else(|_| Self { path: table.name.clone(), ..Self::default() })
    }

    pub(crate) fn to_text(&self) -> Option<String> {
        serde_json::to_string(self).ok()
    }
}

/// The request for a table of text files. It prints as
/// `READ {"table":"orders","path":"orders.csv","columns":["id"]}`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FileScan {
    /// The name under which the spec keeps the table's options.
    pub table: String,
    #[serde(flatten)]
    pub locator: Locator,
    pub columns: Vec<String>,
    /// Only the files that meet all of these are read.
    #[serde(rename = "where", default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    /// Only the files in it are read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slice: Option<Slice>,
}

impl NativeRequest for FileScan {}

impl fmt::Display for FileScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A worker that knows no slices must refuse the statement, and not read every file.
        let verb = if self.slice.is_some() { "READ SLICE" } else { "READ" };
        write!(f, "{verb} {}", serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

impl FromStr for FileScan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let json = text.strip_prefix("READ SLICE ").or_else(|| text.strip_prefix("READ "));
        serde_json::from_str(json.unwrap_or_default())
            .map_err(|error| format!("this is not a statement for files: {error}"))
    }
}
