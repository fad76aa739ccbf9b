//! The standard's views of the catalog, with PostgreSQL's columns. `columns.txt` lists them.
//!
//! Over Flight SQL they name types as its metadata calls do, and leave `pg_catalog` out.

mod columns;
mod constraints;

use std::sync::{Arc, LazyLock};

use tributary_catalog::CATALOG_NAME;

use super::objects::Relation;
use super::table::{CatalogTable, Rows, Source, Unset};
use super::{OWNER, PG_CATALOG, Snapshot};

/// Over Flight SQL, these columns of `columns` come first.
const LEADING: &str = "table_catalog table_schema table_name column_name ordinal_position \
    column_default is_nullable data_type character_maximum_length numeric_precision numeric_scale";

pub(super) static AS_POSTGRES: LazyLock<Vec<CatalogTable>> = LazyLock::new(|| all(true));
pub(super) static AS_FLIGHT: LazyLock<Vec<CatalogTable>> = LazyLock::new(|| {
    let mut tables = all(false);
    for table in tables.iter_mut().filter(|it| it.name == "columns") {
        table.columns.sort_by_key(|column| !LEADING.split(' ').any(|it| it == column.name));
    }
    tables
});

fn all(is_postgres: bool) -> Vec<CatalogTable> {
    CatalogTable::read_all(include_str!("columns.txt"), Unset::Null, |name| {
        rows(name, is_postgres).or_else(|| constraints::rows(name, is_postgres))
    })
}

fn rows(table: &str, is_postgres: bool) -> Option<Box<dyn Source>> {
    Some(match table {
        "character_sets" => Rows::of(|_| vec![()])
            .set("character_set_name form_of_use", |_| "UTF8")
            .set("character_repertoire", |_| "UCS")
            .set("default_collate_catalog", |_| CATALOG_NAME)
            .boxed(),
        "collations" => Rows::of(|_| vec!["default", "C"])
            .set("collation_catalog", |_| CATALOG_NAME)
            .set("collation_schema", |_| PG_CATALOG)
            .set("collation_name", |it| *it)
            .set("pad_attribute", |_| "NO PAD")
            .boxed(),
        "column_privileges" | "role_column_grants" => privileges()
            .by_part(|snapshot, it| snapshot.attributes(it))
            .each("column_name", |it| it.name.clone())
            .boxed(),
        "columns" => columns::rows(is_postgres),
        "enabled_roles" => {
            Rows::of(|it| vec![it.user().to_owned()]).set("role_name", String::clone).boxed()
        }
        "information_schema_catalog_name" => {
            Rows::of(|_| vec![()]).set("catalog_name", |_| CATALOG_NAME).boxed()
        }
        "schemata" => Rows::of(schemas)
            .set("catalog_name", |_| CATALOG_NAME)
            .set("schema_name", String::clone)
            .set("schema_owner", |_| OWNER)
            .boxed(),
        "table_privileges" | "role_table_grants" => {
            privileges().set("with_hierarchy", |_| "YES").boxed()
        }
        "tables" => of_tables(tables)
            .set_with("table_type", move |_, it| table_type(it, is_postgres))
            .set("is_insertable_into is_typed", |_| "NO")
            .set("table_comment", |it| it.comment.clone())
            .set("partition_of", |it| it.partition.as_ref().map(|it| it.parent.clone()))
            .boxed(),
        "views" => of_tables(views)
            .set_with("view_definition", |snapshot, it| snapshot.view_definition(it))
            .set("check_option", |_| "NONE")
            .set("is_updatable is_insertable_into is_trigger_updatable", |_| "NO")
            .set("is_trigger_deletable is_trigger_insertable_into", |_| "NO")
            .boxed(),
        _ => return None,
    })
}

fn schemas(snapshot: &Snapshot) -> Vec<String> {
    snapshot.session.namespace().schemas().map(str::to_owned).collect()
}

/// PostgreSQL leaves materialized views out. They are listed here, since they can be queried.
fn tables(snapshot: &Snapshot) -> Vec<Arc<Relation>> {
    let is_postgres = snapshot.session.namespace().is_postgres();
    snapshot.tables_where(|it| is_postgres || it.schema.name != PG_CATALOG)
}

fn views(snapshot: &Snapshot) -> Vec<Arc<Relation>> {
    let is_postgres = snapshot.session.namespace().is_postgres();
    tables(snapshot).into_iter().filter(|it| table_type(it, is_postgres) == "VIEW").collect()
}

fn table_type(table: &Relation, is_postgres: bool) -> &'static str {
    match (table.table_type, table.kind) {
        ("SYSTEM TABLE", _) if !is_postgres => table.table_type,
        (_, 'v' | 'm') => "VIEW",
        _ => "BASE TABLE",
    }
}

fn of_tables(tables: fn(&Snapshot) -> Vec<Arc<Relation>>) -> Rows<Arc<Relation>> {
    Rows::of(tables)
        .set("table_catalog", |_| CATALOG_NAME)
        .set("table_schema", |it| it.schema.name.clone())
        .set("table_name", |it| it.name.clone())
}

fn privileges() -> Rows<Arc<Relation>> {
    of_tables(tables)
        .set("grantor", |_| OWNER)
        .set_with("grantee", |snapshot, _| snapshot.user().to_owned())
        .set("privilege_type", |_| "SELECT")
        .set("is_grantable", |_| "NO")
}
