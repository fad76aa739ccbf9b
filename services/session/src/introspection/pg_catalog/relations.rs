//! The tables that describe tables, their columns and their keys.

use std::sync::Arc;

use tributary_catalog::{IndexRole, KeyAction};
use tributary_functions::quote_identifier;

use super::PG_CLASS_OID;
use super::server::{BTREE_OID, HEAP_OID};
use super::types::{collation, is_by_value, storage};
use crate::introspection::functions::index_definition;
use crate::introspection::objects::{Content, Index, Relation, numbers};
use crate::introspection::table::{Rows, Source};
use crate::introspection::{OWNER, OWNER_OID, Snapshot};

type Relations = Rows<Arc<Relation>>;

pub(super) fn rows(table: &str) -> Option<Box<dyn Source>> {
    Some(match table {
        "pg_attribute" => attributes(),
        "pg_class" => classes().boxed(),
        "pg_constraint" => constraints(),
        "pg_description" => Rows::of(Snapshot::tables)
            .set("objoid", |it| it.oid)
            .set("classoid", |_| PG_CLASS_OID)
            .by_part(|snapshot, it| comments(snapshot, it))
            .each("objsubid", |it| it.0)
            .each("description", |it| it.1.clone())
            .boxed(),
        "pg_index" => indexes().boxed(),
        "pg_indexes" => in_schema(|it| it.directory().indexes.clone(), "indexname")
            .set("tablename", |it| it.index().map(|it| it.table.name.clone()))
            .set_with("indexdef", |snapshot, it| index_definition(snapshot, it, false))
            .boxed(),
        "pg_inherits" => Rows::of(|it| it.tables_where(|it| it.partition.is_some()))
            .set("inhrelid", |it| it.oid)
            .set("inhparent", |it| it.partition.as_ref().map(|it| it.parent_oid))
            .set("inhseqno", |_| 1)
            .boxed(),
        "pg_matviews" => in_schema(|it| it.tables_where(|it| it.kind == 'm'), "matviewname")
            .set("matviewowner", |_| OWNER)
            .set("hasindexes", |it| it.has_indexes)
            .set("ispopulated", |_| true)
            .boxed(),
        "pg_partitioned_table" => partitioned().boxed(),
        "pg_stat_all_tables" | "pg_stat_user_tables" => {
            in_schema(|it| it.tables_where(|it| it.rows.is_some()), "relname")
                .set("relid", |it| it.oid)
                .set("n_live_tup", |it| it.rows.map(|it| it.round() as i64))
                .boxed()
        }
        "pg_tables" => {
            in_schema(|it| it.tables_where(|it| matches!(it.kind, 'r' | 'p')), "tablename")
                .set("tableowner", |_| OWNER)
                .set("hasindexes", |it| it.has_indexes)
                .set("hastriggers", |it| it.is_linked)
                .boxed()
        }
        "pg_views" => in_schema(|it| it.tables_where(|it| it.kind == 'v'), "viewname")
            .set("viewowner", |_| OWNER)
            .set_with("definition", |snapshot, it| snapshot.view_definition(it))
            .boxed(),
        _ => return None,
    })
}

fn in_schema(relations: fn(&Snapshot) -> Vec<Arc<Relation>>, name: &'static str) -> Relations {
    Rows::of(relations)
        .set("schemaname", |it| it.schema.name.clone())
        .set(name, |it| it.name.clone())
}

fn classes() -> Relations {
    let rights = |snapshot: &Snapshot, it: &Arc<Relation>| {
        let reader = quote_identifier(snapshot.user());
        it.index().is_none().then(|| vec![format!("{reader}=r/{OWNER}")])
    };
    Rows::of(Snapshot::relations)
        .set("oid", |it| it.oid)
        .set("relname", |it| it.name.clone())
        .set("relnamespace", |it| it.schema.oid)
        .set("relowner", |_| OWNER_OID)
        .set("relam", |it| match it.kind {
            'i' | 'I' => BTREE_OID,
            'r' | 'm' => HEAP_OID,
            _ => 0,
        })
        .set("reltuples", |it| it.rows.map_or(-1.0, |it| it.round() as f32))
        .set("relhasindex", |it| it.has_indexes)
        .set("relpersistence", |_| 'p')
        .set("relkind", |it| it.kind)
        .set_with("relnatts", |snapshot, it| i16::try_from(snapshot.attributes(it).len()).ok())
        // In PostgreSQL triggers enforce foreign keys, and psql looks for keys only if there are any.
        .set("relhastriggers", |it| it.is_linked)
        .set("relhassubclass", |it| it.has_partitions)
        .set("relispopulated", |_| true)
        .set("relreplident", |it| if matches!(it.kind, 'r' | 'p' | 'm') { 'd' } else { 'n' })
        .set("relispartition", |it| it.partition.is_some())
        .set_with("relacl", rights)
        .set("relpartbound", |it| it.partition.as_ref().and_then(|it| it.bound.clone()))
}

fn attributes() -> Box<dyn Source> {
    Rows::of(Snapshot::relations)
        .set("attrelid", |it| it.oid)
        .set("attstattarget attcacheoff", |_| -1)
        .set("attislocal", |it| it.partition.is_none())
        .set("attinhcount", |it| i32::from(it.partition.is_some()))
        .by_part(|snapshot, it| snapshot.attributes(it))
        .each("attname", |it| it.name.clone())
        .each("atttypid", |it| it.pg_type.oid())
        .each("attlen", |it| it.pg_type.length())
        .each("attnum", |it| it.number)
        .each("attndims", |it| i32::from(it.pg_type.item().is_some()))
        .each("atttypmod", |it| it.pg_type.modifier)
        .each("attbyval", |it| is_by_value(&it.pg_type))
        .each("attstorage", |it| storage(&it.pg_type))
        .each("attnotnull", |it| !it.is_nullable)
        .each("attcollation", |it| collation(&it.pg_type))
        .boxed()
}

/// Each with its column's number, or with 0 for the table's own.
fn comments(snapshot: &Snapshot, table: &Relation) -> Vec<(i32, String)> {
    let has_more = matches!(&table.content, Content::Table { table, .. }
        if table.columns().iter().any(|it| it.details.comment.is_some()));
    let columns = has_more.then(|| snapshot.attributes(table)).into_iter().flatten();
    let own = table.comment.clone().map(|it| (0, it));
    own.into_iter().chain(columns.filter_map(|it| Some((it.number, it.comment?)))).collect()
}

fn indexes() -> Relations {
    fn of<V>(relation: &Relation, value: fn(&Index) -> V) -> Option<V> {
        relation.index().map(value)
    }
    let collations = |snapshot: &Snapshot, it: &Arc<Relation>| {
        snapshot.attributes(it).iter().map(|it| collation(&it.pg_type)).collect::<Vec<_>>()
    };
    Rows::of(|it| it.directory().indexes.clone())
        .set("indexrelid", |it| it.oid)
        .set("indrelid", |it| of(it, |it| it.table.oid))
        .set("indnatts indnkeyatts", |it| of(it, |it| it.columns.len() as i64))
        .set("indisunique", |it| of(it, |it| it.role != IndexRole::Plain))
        .set("indisprimary", |it| of(it, |it| it.role == IndexRole::PrimaryKey))
        .set("indimmediate indisvalid indisready indislive", |_| true)
        .set("indkey", |it| of(it, |it| numbers(&it.columns)))
        .set_with("indcollation", collations)
        .set("indclass", |it| of(it, |it| vec![0_u32; it.columns.len()]))
        .set("indoption", |it| of(it, |it| vec![0_i16; it.columns.len()]))
}

fn constraints() -> Box<dyn Source> {
    fn code(action: Option<KeyAction>) -> char {
        match action {
            None => ' ',
            Some(KeyAction::NoAction) => 'a',
            Some(KeyAction::Restrict) => 'r',
            Some(KeyAction::Cascade) => 'c',
            Some(KeyAction::SetNull) => 'n',
            Some(KeyAction::SetDefault) => 'd',
        }
    }
    Rows::of(|it| it.directory().constraints.clone())
        .set("oid", |it| it.oid)
        .set("conname", |it| it.name.clone())
        .set("connamespace", |it| it.table.schema.oid)
        .set("contype", |it| it.kind)
        .set("convalidated conislocal connoinherit", |_| true)
        .set("conrelid", |it| it.table.oid)
        .set("conindid", |it| it.index.as_ref().map_or(0, |it| it.oid))
        .set("confrelid", |it| it.reference.as_ref().map_or(0, |it| it.table.oid))
        .set("confupdtype", |it| code(it.reference.as_ref().map(|it| it.on_update)))
        .set("confdeltype", |it| code(it.reference.as_ref().map(|it| it.on_delete)))
        .set("confmatchtype", |it| if it.reference.is_some() { 's' } else { ' ' })
        .set("conkey", |it| numbers(&it.columns))
        .set("confkey", |it| it.reference.as_ref().map(|it| numbers(&it.columns)))
        .boxed()
}

fn partitioned() -> Relations {
    let strategy = |it: &Arc<Relation>| {
        it.partition_key.as_ref()?.definition.chars().next().map(|it| it.to_ascii_lowercase())
    };
    Rows::of(|it| it.tables_where(|it| it.partition_key.is_some()))
        .set("partrelid", |it| it.oid)
        .set("partstrat", strategy)
        .set("partnatts", |it| it.partition_key.as_ref().map(|it| it.columns.len() as i64))
        .set("partattrs", |it| it.partition_key.as_ref().map(|it| numbers(&it.columns)))
}
