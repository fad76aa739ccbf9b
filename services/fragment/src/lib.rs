//! A piece of a query for one engine, and how engines write it.

use tributary_catalog::Table;

/// What an engine computes exactly, and how to ask it.
pub trait Dialect: Send + Sync {
    /// Whether DataFusion reads this table itself, so that no statement is written for it.
    fn is_scanned_by_us(&self, _table: &Table) -> bool {
        false
    }
}

/// The dialect of an engine that can only list a table's rows.
pub struct ColumnsOnly {
    /// Writes the statement that reads these columns, by position.
    pub write: fn(&Table, &[usize]) -> String,
    /// See [`Dialect::is_scanned_by_us`].
    pub is_scanned_by_us: fn(&Table) -> bool,
}

impl Dialect for ColumnsOnly {
    fn is_scanned_by_us(&self, table: &Table) -> bool {
        (self.is_scanned_by_us)(table)
    }
}
