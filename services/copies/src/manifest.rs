//! One version of a Materialization, as it is stored.

use std::collections::HashSet;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use tributary_catalog::{Commits, SqlName};
use tributary_connector_api::change_log::Position;

/// Paths are from the Materialization's own folder.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Manifest {
    /// The number of the version by which the present writer took over.
    pub epoch: u64,
    /// Whether that writer is still at work, so that another must wait for it to fall silent.
    pub is_leased: bool,
    pub written_at: Option<SystemTime>,
    /// The tables include every commit made before this.
    pub as_of: Option<SystemTime>,
    /// Set if it follows changes.
    pub log: Option<LogState>,
    /// Why it is not being kept up to date.
    pub fault: Option<String>,
    pub tables: Vec<TableEntry>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogState {
    pub history: String,
    /// The tables have exactly the transactions that committed before this.
    pub position: Position,
    /// The tables include all of `commits`, whose ids are those of this run of a server.
    pub server: String,
    pub commits: Commits,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableEntry {
    #[serde(flatten)]
    pub name: SqlName,
    pub state: TableState,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum TableState {
    /// With what has held it up, if anything.
    Loading(Option<String>),
    Failed(String),
    Ready(Contents),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Contents {
    /// The file that has the table's columns and statistics.
    pub description: String,
    /// The fingerprint of a followed table, or of a view's definition.
    pub identity: Option<String>,
    /// The position of the column by which each file is sorted.
    pub sorted_by: Option<usize>,
    pub files: Vec<DataFile>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DataFile {
    pub path: String,
    pub size: u64,
    /// Deleted rows count.
    pub rows: u64,
    /// What its rows take in memory.
    pub bytes: u64,
    /// The least and the greatest value of the sorted column, in that column's units.
    pub range: Option<[i64; 2]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deleted: Option<Vector>,
}

/// A deletion vector, in the encoding of Delta Lake and Iceberg.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Vector {
    pub path: String,
    pub offset: u64,
    pub length: u64,
    pub rows: u64,
}

impl Manifest {
    pub fn table(&self, name: &SqlName) -> Option<&TableState> {
        self.tables.iter().find(|it| it.name == *name).map(|it| &it.state)
    }

    pub fn contents(&self) -> impl Iterator<Item = &Contents> {
        self.tables.iter().filter_map(|it| match &it.state {
            TableState::Ready(contents) => Some(contents),
            _ => None,
        })
    }

    /// Every file that it needs.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.contents().flat_map(Contents::paths)
    }

    /// Marks each table that needs one of these files as to be loaded again.
    pub fn forget(&mut self, lost: &HashSet<String>) {
        for table in &mut self.tables {
            if let TableState::Ready(contents) = &table.state
                && let Some(why) = contents.missing(lost)
            {
                table.state = TableState::Loading(Some(why));
            }
        }
    }
}

impl Contents {
    fn paths(&self) -> impl Iterator<Item = &str> {
        let files = self.files.iter();
        let files = files.flat_map(|it| [Some(&it.path), it.deleted.as_ref().map(|it| &it.path)]);
        files.flatten().chain([&self.description]).map(String::as_str)
    }

    fn missing(&self, lost: &HashSet<String>) -> Option<String> {
        self.paths().find(|path| lost.contains(*path)).map(|path| format!("{path} is missing"))
    }
}

impl DataFile {
    pub fn live_rows(&self) -> u64 {
        self.rows.saturating_sub(self.deleted.as_ref().map_or(0, |it| it.rows))
    }
}
