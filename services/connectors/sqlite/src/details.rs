//! A table's indexes and foreign keys, by name.

use rusqlite::{Connection, Result};
use tributary_catalog::{ForeignKey, IndexRole, KeyAction, NamedIndex, TableName};

use crate::discover::select;

pub(crate) fn indexes(connection: &Connection, table: &str) -> Result<Vec<NamedIndex>> {
    let query = r#"SELECT name, "unique", origin FROM pragma_index_list(?)
        WHERE NOT partial AND origin <> 'pk' ORDER BY name"#;
    let listed: Vec<(String, bool, String)> =
        select(connection, query, [table], |row| row.try_into())?;
    let mut indexes = Vec::new();
    for (name, is_unique, origin) in listed {
        let query = "SELECT name FROM pragma_index_info(?) ORDER BY seqno";
        let keys: Vec<Option<String>> = select(connection, query, [&name], |row| row.get(0))?;
        let (name, role) = match (origin.as_str(), is_unique) {
            ("u", _) => (None, IndexRole::UniqueConstraint),
            (_, true) => (Some(name), IndexRole::Unique),
            _ => (Some(name), IndexRole::Plain),
        };
        let columns: Option<Vec<_>> = keys.into_iter().collect();
        indexes.extend(columns.map(|columns| NamedIndex { name, columns, role }));
    }
    Ok(indexes)
}

/// A key names its target in any letter case, and may name one that does not exist.
pub(crate) fn foreign_keys(connection: &Connection, table: &str) -> Result<Vec<ForeignKey>> {
    let query = r#"SELECT k.id, k."from", t.name, k.on_update, k.on_delete, (
            SELECT c.name FROM pragma_table_xinfo(t.name) c
            WHERE coalesce(c.name = k."to" COLLATE NOCASE, c.pk = k.seq + 1)
        )
        FROM pragma_foreign_key_list(?) k, pragma_table_list(k."table") t
        WHERE t.schema = 'main' AND t.type = 'table' ORDER BY k.id DESC, k.seq"#;
    let parts: Vec<(i64, String, String, String, String, Option<String>)> =
        select(connection, query, [table], |row| row.try_into())?;
    let keys = parts.chunk_by(|a, b| a.0 == b.0).filter_map(|parts| {
        let (_, _, target, on_update, on_delete, _) = parts.first()?;
        Some(ForeignKey {
            name: None,
            columns: parts.iter().map(|it| it.1.clone()).collect(),
            target: TableName { namespace: None, name: target.clone() },
            target_columns: parts.iter().map(|it| it.5.clone()).collect::<Option<_>>()?,
            on_update: KeyAction::from_sql(on_update),
            on_delete: KeyAction::from_sql(on_delete),
        })
    });
    Ok(keys.collect())
}
