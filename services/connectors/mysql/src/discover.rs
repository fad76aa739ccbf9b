//! Describes a database's tables in five catalog queries, however many there are.

use std::collections::HashMap;
use std::sync::Arc;

use itertools::Itertools;
use tributary_catalog::{Index, IndexRole, NamedIndex, Table, TableKind};
use tributary_connector_api::{Discovered, Fault, TableSelection};
use tributary_connector_common::ConnectorError;
use tributary_crds::ColumnTypes;

use crate::dialect::string;
use crate::foreign_keys::foreign_keys;
use crate::session::Server;
use crate::statistics::{self, Described};
use crate::types::Declared;

/// One column of an index.
struct KeyPart {
    index: String,
    is_unique: bool,
    /// `None` for an expression.
    column: Option<String>,
    /// Distinct values of the index's columns up to this one.
    distinct: Option<f64>,
}

pub(crate) async fn discover(
    server: &Arc<Server>,
    database: &str,
    selection: TableSelection<'_>,
    column_types: &ColumnTypes,
) -> Result<Discovered, ConnectorError> {
    let name = string(database);
    let query = format!(
        "SELECT table_name, table_type = 'VIEW', table_rows, nullif(table_comment, '') \
         FROM information_schema.tables WHERE table_schema = {name} AND table_type <> 'SEQUENCE'"
    );
    let listed: Vec<(String, bool, Option<f64>, Option<String>)> = server.select(&query).await?;
    let exists = format!("SELECT 1 FROM information_schema.schemata WHERE schema_name = {name}");
    if listed.is_empty() && server.select::<u8>(&exists).await?.is_empty() {
        let problem =
            format!("database \"{database}\" does not exist, or the user has no grant on it");
        return Err(ConnectorError::new(Fault::Misconfigured, problem));
    }
    let (mut columns, mut keys) = (columns(server, &name).await?, keys(server, &name).await?);
    let mut foreign_keys = foreign_keys(server, &name).await?;

    let mut discovered = Discovered::default();
    let mut described = Vec::new();
    for (name, is_view, rows, comment) in
        listed.into_iter().filter(|(name, ..)| (selection.wants)(name))
    {
        let declared = columns.remove(&name).unwrap_or_default();
        let column =
            |it: &Declared| it.column(is_view, column_types.get(database, &name, &it.name));
        match declared.iter().map(column).collect::<Result<Vec<_>, _>>() {
            Ok(columns) if columns.is_empty() => {
                let reason = "the user may SELECT none of its columns, or it is a view that is broken or writes";
                discovered.unreadable.insert(name, reason.to_owned());
            }
            Ok(columns) => {
                let parts = keys.remove(&name).unwrap_or_default();
                let (namespace, rows) = (Some(database.to_owned()), rows.unwrap_or_default());
                let mut table = Table { namespace, name, columns, rows, ..Default::default() };
                add_indexes(&mut table, &parts);
                table.details.foreign_keys = foreign_keys.remove(&table.name).unwrap_or_default();
                // A view's comment is always the word VIEW.
                match is_view {
                    true => table.details.kind = TableKind::View,
                    false => table.details.comment = comment,
                }
                described.push(Described { table, is_view });
            }
            Err(reason) => drop(discovered.unreadable.insert(name, reason)),
        }
    }
    statistics::fill(server, &mut described).await?;
    discovered.tables = described.into_iter().map(|described| described.table).collect();
    discovered.tables.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(discovered)
}

/// The columns that the user may read, by table.
async fn columns(
    server: &Arc<Server>,
    database: &str,
) -> Result<HashMap<String, Vec<Declared>>, ConnectorError> {
    let query = format!(
        "SELECT table_name, column_name, lower(data_type), lower(column_type), is_nullable = 'YES', \
         character_maximum_length, collation_name, nullif(column_comment, '') \
         FROM information_schema.columns \
         WHERE table_schema = {database} AND privileges LIKE '%select%' ORDER BY ordinal_position"
    );
    let declared =
        |(table, name, kind, declaration, is_nullable, characters, collation, comment)| {
            (
                table,
                Declared { name, kind, declaration, is_nullable, characters, collation, comment },
            )
        };
    Ok(server.select(&query).await?.into_iter().map(declared).into_group_map())
}

/// By table, and in order within each index.
async fn keys(
    server: &Arc<Server>,
    database: &str,
) -> Result<HashMap<String, Vec<KeyPart>>, ConnectorError> {
    let query = format!(
        "SELECT table_name, index_name, non_unique = 0, column_name, cardinality \
         FROM information_schema.statistics WHERE table_schema = {database} \
         AND index_type = 'BTREE' ORDER BY index_name, seq_in_index"
    );
    let part = |(table, index, is_unique, column, distinct)| {
        (table, KeyPart { index, is_unique, column, distinct })
    };
    Ok(server.select(&query).await?.into_iter().map(part).into_group_map())
}

fn add_indexes(table: &mut Table, parts: &[KeyPart]) {
    for parts in parts.chunk_by(|a, b| a.index == b.index) {
        let position = |part: &KeyPart| {
            table.columns.iter().position(|column| Some(&column.name) == part.column.as_ref())
        };
        let columns: Vec<_> = parts.iter().map_while(position).collect();
        let (Some(&leading), Some(first)) = (columns.first(), parts.first()) else { continue };
        let is_whole = columns.len() == parts.len();
        // A zero date in a primary key is NULL to us.
        let has_nulls = columns.iter().any(|&at| table.columns[at].nullable);
        if first.index == "PRIMARY" && is_whole && !has_nulls {
            table.primary_key.clone_from(&columns);
        }
        table.columns[leading].statistics.distinct = first.distinct.filter(|&count| count > 0.0);
        if is_whole && first.index != "PRIMARY" {
            table.details.indexes.push(NamedIndex {
                name: Some(first.index.clone()),
                columns: parts.iter().filter_map(|it| it.column.clone()).collect(),
                role: if first.is_unique { IndexRole::UniqueConstraint } else { IndexRole::Plain },
            });
        }
        let index = Index { columns, unique: first.is_unique && is_whole };
        let at = if first.index == "PRIMARY" { 0 } else { table.indexes.len() };
        table.indexes.insert(at, index);
    }
}
