//! `pg_catalog` and `information_schema`: what one user may see of the catalog, as tables and
//! functions.
//!
//! A [`Directory`] gives an id to each table, index and key that some grants show, and holds nothing
//! else. So whatever reads it needs no further check. A [`Snapshot`] adds one statement's session.
//! A [`CatalogTable`] is a list of the directory's objects and a function for each column, and the
//! optimizer asks it only for the rows and columns that a query needs.

mod attribute;
mod cell;
mod detached;
mod directory;
mod functions;
mod information_schema;
mod objects;
mod pg_catalog;
mod shown;
mod snapshot;
mod table;
mod type_names;

pub use attribute::Attribute;
pub use directory::Directory;
pub(crate) use directory::DirectoryCache;
pub(crate) use functions::function;
pub use objects::{Constraint, Reference, Relation};
pub(crate) use snapshot::Snapshot;
pub(crate) use table::CatalogTable;

pub(crate) const PG_CATALOG: &str = "pg_catalog";
const INFORMATION_SCHEMA: &str = "information_schema";

/// The role that owns every object. Nobody logs in as it.
const OWNER: &str = "tributary";
const OWNER_OID: u32 = 10;
const DATABASE_OID: u32 = 5;
const PG_CATALOG_OID: u32 = 11;

pub(crate) fn in_schema(schema: &str, is_postgres: bool) -> &'static [CatalogTable] {
    match schema {
        PG_CATALOG => &pg_catalog::TABLES,
        INFORMATION_SCHEMA if is_postgres => &information_schema::AS_POSTGRES,
        INFORMATION_SCHEMA => &information_schema::AS_FLIGHT,
        _ => &[],
    }
}
