//! PostgreSQL's own catalog, with the columns of version 15. `columns.txt` lists them.
//!
//! A table of objects that Tributary does not have, such as triggers, is empty.

mod relations;
mod server;
mod types;

use std::sync::LazyLock;

pub(super) use server::UTF8;
pub(super) use types::ROUTINES;

use super::table::{CatalogTable, Unset};

const PG_CLASS_OID: u32 = 1259;

pub(super) static TABLES: LazyLock<Vec<CatalogTable>> = LazyLock::new(|| {
    CatalogTable::read_all(include_str!("columns.txt"), Unset::Zero, |name| {
        relations::rows(name).or_else(|| types::rows(name)).or_else(|| server::rows(name))
    })
});
