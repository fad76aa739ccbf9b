//! A database's foreign keys.

use std::collections::HashMap;
use std::sync::Arc;

use itertools::Itertools;
use tributary_catalog::{ForeignKey, KeyAction, TableName};
use tributary_connector_common::ConnectorError;

use crate::session::Server;

/// By table. `database` is a string literal.
pub(crate) async fn foreign_keys(
    server: &Arc<Server>,
    database: &str,
) -> Result<HashMap<String, Vec<ForeignKey>>, ConnectorError> {
    // The two are joined here, since MariaDB has no index on either.
    let query = format!(
        "SELECT table_name, constraint_name, update_rule, delete_rule \
         FROM information_schema.referential_constraints WHERE constraint_schema = {database}"
    );
    let rules: Vec<(String, String, String, String)> = server.select(&query).await?;
    let actions: HashMap<_, _> = rules
        .iter()
        .map(|(table, key, update, delete)| {
            ((table, key), (KeyAction::from_sql(update), KeyAction::from_sql(delete)))
        })
        .collect();
    let query = format!(
        "SELECT table_name, constraint_name, column_name, referenced_table_schema, \
         referenced_table_name, referenced_column_name FROM information_schema.key_column_usage \
         WHERE table_schema = {database} AND referenced_column_name IS NOT NULL \
         ORDER BY constraint_name, ordinal_position"
    );
    let parts: Vec<(String, String, String, String, String, String)> =
        server.select(&query).await?;
    let key = |parts: &[&(String, String, String, String, String, String)]| {
        let (table, name, _, namespace, target, _) = parts[0];
        // MariaDB shows no rules to a user who may only read.
        let unknown = (KeyAction::NoAction, KeyAction::NoAction);
        let (on_update, on_delete) = actions.get(&(table, name)).copied().unwrap_or(unknown);
        ForeignKey {
            name: Some(name.clone()),
            columns: parts.iter().map(|it| it.2.clone()).collect(),
            target: TableName { namespace: Some(namespace.clone()), name: target.clone() },
            target_columns: parts.iter().map(|it| it.5.clone()).collect(),
            on_update,
            on_delete,
        }
    };
    let tables = parts.iter().into_group_map_by(|it| it.0.clone()).into_iter();
    let keys =
        |parts: Vec<_>| parts.chunk_by(|a: &&(_, _, _, _, _, _), b| a.1 == b.1).map(key).collect();
    Ok(tables.map(|(table, parts)| (table, keys(parts))).collect())
}
