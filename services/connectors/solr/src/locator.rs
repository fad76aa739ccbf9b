//! What a search must know about a table, beyond its columns.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tributary_catalog::Table;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Locator {
    /// The unique key, by which a cursor sorts.
    pub key: String,
    pub is_alias: bool,
    /// Fields in which the terms parser's usual method may find nothing, for lack of an index.
    pub unindexed: BTreeSet<String>,
}

impl Locator {
    pub(crate) fn of(table: &Table) -> Self {
        let text = table.locator.as_deref().unwrap_or_default();
        // A catalog from an older operator has only the key here.
        serde_json::from_str(text)
            .unwrap_or_else(|_| Self { key: text.to_owned(), ..Self::default() })
    }
}
