//! What a user's grants show of one table's definition.

use tributary_catalog::{Column, Grant, VirtualTable};

use super::objects::KeyColumn;

pub(super) struct Shown<'a> {
    pub table: &'a VirtualTable,
    /// `None` if the user sees the whole table.
    pub grants: Option<Vec<&'a Grant>>,
}

impl<'a> Shown<'a> {
    /// Some of them may be masked, or NULL in some rows.
    pub(super) fn columns(&self) -> impl Iterator<Item = &'a Column> {
        self.table.columns().iter().filter(|column| {
            self.grants.as_ref().is_none_or(|all| all.iter().any(|it| it.shows(&column.name)))
        })
    }

    /// Whether the user sees the column's own value in every row that they see.
    pub(super) fn is_plain(&self, column: &str) -> bool {
        let mut grants = self.grants.iter().flatten();
        grants.all(|grant| grant.shows(column) && !grant.masks.contains_key(column))
    }

    pub(super) fn has_all_rows(&self) -> bool {
        self.grants.iter().flatten().all(|grant| grant.row_filter.is_none())
    }

    /// `None` unless every one of the columns is plain. A key says something about their values.
    pub(super) fn key(&self, names: &[impl AsRef<str>]) -> Option<Vec<KeyColumn>> {
        let column = |name: &str| {
            let at = self.columns().position(|it| it.name == name).filter(|_| self.is_plain(name));
            Some(KeyColumn { name: name.to_owned(), number: i16::try_from(at? + 1).ok()? })
        };
        names.iter().map(|name| column(name.as_ref())).collect()
    }
}
