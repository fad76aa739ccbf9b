//! The tables that describe the database, its schemas, its roles and its settings.

use tributary_catalog::CATALOG_NAME;

use crate::introspection::table::{Rows, Source};
use crate::introspection::{DATABASE_OID, OWNER_OID, PG_CATALOG_OID, Snapshot};

/// PostgreSQL's number for the encoding.
pub(in crate::introspection) const UTF8: i32 = 6;
pub(super) const HEAP_OID: u32 = 2;
pub(super) const BTREE_OID: u32 = 403;
pub(super) const DEFAULT_COLLATION_OID: u32 = 100;
pub(super) const C_COLLATION_OID: u32 = 950;
const TABLESPACE_OID: u32 = 1663;

pub(super) fn rows(table: &str) -> Option<Box<dyn Source>> {
    Some(match table {
        "pg_am" => Rows::of(|_| vec![(HEAP_OID, "heap", 't'), (BTREE_OID, "btree", 'i')])
            .set("oid", |it| it.0)
            .set("amname", |it| it.1)
            .set("amtype", |it| it.2)
            .boxed(),
        "pg_collation" => {
            Rows::of(|_| vec![(DEFAULT_COLLATION_OID, "default", 'd'), (C_COLLATION_OID, "C", 'c')])
                .set("oid", |it| it.0)
                .set("collname", |it| it.1)
                .set("collnamespace", |_| PG_CATALOG_OID)
                .set("collowner", |_| OWNER_OID)
                .set("collprovider", |it| it.2)
                .set("collisdeterministic", |_| true)
                .set("collencoding", |_| -1)
                .boxed()
        }
        "pg_database" => Rows::of(|_| vec![DATABASE_OID])
            .set("oid", |it| *it)
            .set("datname", |_| CATALOG_NAME)
            .set("datdba", |_| OWNER_OID)
            .set("encoding", |_| UTF8)
            .set("datlocprovider", |_| 'c')
            .set("datallowconn", |_| true)
            .set("datconnlimit", |_| -1)
            .set("dattablespace", |_| TABLESPACE_OID)
            .set("datcollate datctype", |_| "C.UTF-8")
            .boxed(),
        "pg_namespace" => Rows::of(|it| it.directory().schemas.clone())
            .set("oid", |it| it.oid)
            .set("nspname", |it| it.name.clone())
            .set("nspowner", |_| OWNER_OID)
            .boxed(),
        "pg_roles" => Rows::of(Snapshot::roles)
            .set("oid", |it| it.0)
            .set("rolname", |it| it.1.clone())
            .set("rolinherit", |_| true)
            .set_with("rolcanlogin", |snapshot, it| it.1 == snapshot.user())
            .set("rolconnlimit", |_| -1)
            .set("rolpassword", |_| "********")
            .boxed(),
        "pg_settings" => Rows::of(|it| it.session.namespace().variables())
            .set("name", |it| it.name.clone())
            .set("setting", |it| it.value.clone())
            .set("short_desc", |it| it.description.to_owned())
            .set("sourceline", |_| None::<i32>)
            .boxed(),
        "pg_tablespace" => Rows::of(|_| vec![TABLESPACE_OID])
            .set("oid", |it| *it)
            .set("spcname", |_| "pg_default")
            .set("spcowner", |_| OWNER_OID)
            .boxed(),
        "pg_user" => Rows::of(|it| it.roles().pop().into_iter().collect())
            .set("usesysid", |it| it.0)
            .set("usename", |it| it.1.clone())
            .set("passwd", |_| "********")
            .boxed(),
        _ => return None,
    })
}
