//! Describes a schema's tables in a few catalog queries, however many there are.

use std::collections::BTreeSet;
use std::collections::HashMap;
use std::sync::Arc;

use itertools::Itertools;
use postgres_protocol::escape::escape_literal;
use serde::Deserialize;
use tributary_catalog::{Index, Partitioning, Slicing, Table, TableDetails};
use tributary_connector_api::{Discovered, Fault, Namespaces, TableSelection};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::sample;
use tributary_crds::ColumnTypes;

use crate::abilities::Abilities;
use crate::expressions;
use crate::server::Server;
use crate::statistics::{self, Described, Storage};
use crate::types::{Attribute, Collation, Type, Types};

#[derive(Deserialize)]
struct Database {
    schema: String,
    is_usable: bool,
    is_utf8: bool,
    collation: Collation,
    version: u32,
    /// Those that should be like C.UTF-8.
    c_collations: Vec<String>,
}

#[derive(Deserialize)]
struct Listed {
    oid: u32,
    name: String,
}

#[derive(Deserialize)]
struct Relation {
    oid: u32,
    name: String,
    kind: Kind,
    is_populated: bool,
    recorded_rows: f64,
    has_children: bool,
    is_partly_foreign: bool,
    pages: i64,
    pages_each: i64,
    /// Those that hold rows.
    partitions: u32,
    /// An attribute number; 0 is an expression.
    partition_key: Option<i16>,
    rows_per_page: Option<f64>,
    has_page_ranges: bool,
    is_lockable: Option<bool>,
    attributes: Vec<Attribute>,
    indexes: Vec<RelationIndex>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
enum Kind {
    #[serde(rename = "r")]
    Table,
    #[serde(rename = "p")]
    Partitioned,
    #[serde(rename = "m")]
    Materialized,
    #[serde(rename = "v")]
    View,
    #[serde(rename = "f")]
    Foreign,
}

#[derive(Deserialize)]
struct RelationIndex {
    /// Attribute numbers; 0 is an expression.
    keys: Vec<i16>,
    is_unique: bool,
    is_primary: bool,
}

/// A row of `details.sql`.
#[derive(Deserialize)]
struct Detailed {
    oid: u32,
    #[serde(flatten)]
    details: TableDetails,
}

pub(crate) async fn discover(
    server: &Arc<Server>,
    selection: TableSelection<'_>,
    column_types: &ColumnTypes,
) -> Result<Discovered, ConnectorError> {
    let Database { schema, is_utf8, collation, version, c_collations, .. } =
        database(server, selection.namespace).await?;
    // The default collation is the one that indexes have.
    let default = collation.is_c_utf8().then(|| "default".to_owned());
    let candidates = default.into_iter().chain(c_collations).filter(|_| is_utf8).collect();
    let locator = Abilities::find(server, version, candidates).await?.locator();
    let list = format!(
        "SELECT c.oid::int8, relname AS name FROM pg_class c JOIN pg_namespace n \
         ON n.oid = relnamespace WHERE nspname = {} AND relkind IN ('r', 'p', 'm', 'v', 'f')",
        escape_literal(&schema)
    );
    let listed: Vec<Listed> = server.records(&list).await?;
    let wanted =
        listed.iter().filter(|table| (selection.wants)(&table.name)).map(|table| table.oid);
    let query = with_oids(include_str!("catalog/tables.sql"), wanted);
    let relations: Vec<Relation> = server.records(&query).await?;

    let attributes = relations.iter().flat_map(|relation| &relation.attributes);
    let query = with_oids(include_str!("catalog/types.sql"), attributes.map(|it| it.type_oid));
    let types: Vec<Type> = server.records(&query).await?;
    let types =
        Types { by_oid: types.into_iter().map(|it| (it.oid, it)).collect(), collation, is_utf8 };

    let query = with_oids(include_str!("catalog/details.sql"), relations.iter().map(|it| it.oid));
    let detailed: Vec<Detailed> = server.records(&query).await?;
    let mut details: HashMap<_, _> = detailed.into_iter().map(|it| (it.oid, it.details)).collect();

    let mut discovered = Discovered::default();
    let mut described = Vec::new();
    for relation in relations {
        match relation.describe(&schema, &types, column_types) {
            Ok(mut table) => {
                table.details = details.remove(&relation.oid).unwrap_or_default();
                table.locator.clone_from(&locator);
                let (storage, collations) = (relation.storage(), relation.collations());
                described.push(Described { oid: relation.oid, storage, collations, table });
            }
            Err(reason) => drop(discovered.unreadable.insert(relation.name, reason)),
        }
    }
    statistics::fill(server, &mut described).await?;
    expressions::fill(server, &mut described).await?;
    discovered.tables = described.into_iter().map(|described| described.table).collect();
    discovered.tables.iter_mut().flat_map(|it| &mut it.columns).for_each(sample::make_room);
    Ok(discovered)
}

pub(crate) async fn namespaces(server: &Arc<Server>) -> Result<Namespaces, ConnectorError> {
    #[derive(Deserialize)]
    struct Schema {
        name: String,
        is_default: bool,
        tables: BTreeSet<String>,
    }
    let schemas: Vec<Schema> = server.records(include_str!("catalog/schemas.sql")).await?;
    let defaults = schemas.iter().filter(|it| it.is_default).map(|it| it.name.clone()).collect();
    Ok(Namespaces { defaults, all: schemas.into_iter().map(|it| (it.name, it.tables)).collect() })
}

async fn database(server: &Arc<Server>, schema: Option<&str>) -> Result<Database, ConnectorError> {
    let name = schema.map_or("NULL".to_owned(), escape_literal);
    let query = without_heading(include_str!("catalog/database.sql")).replace("$1", &name);
    let problem = match server.records::<Database>(&query).await?.pop() {
        Some(database) if database.is_usable => return Ok(database),
        Some(Database { schema, .. }) => {
            format!("permission denied for schema \"{schema}\"; grant the user USAGE on it")
        }
        None => format!("schema \"{}\" does not exist", schema.unwrap_or("public")),
    };
    Err(ConnectorError::new(Fault::Misconfigured, problem))
}

pub(crate) fn with_oids(query: &str, oids: impl Iterator<Item = u32>) -> String {
    without_heading(query).replace("$1", &format!("'{{{}}}'::oid[]", oids.unique().join(",")))
}

/// The first line is a comment that names the parameter, where no value may be put.
pub(crate) fn without_heading(query: &str) -> &str {
    query.split_once('\n').map_or(query, |(_, rest)| rest)
}

impl Relation {
    fn describe(&self, schema: &str, types: &Types, chosen: &ColumnTypes) -> Result<Table, String> {
        if self.attributes.is_empty() {
            return Err("permission denied: the user may SELECT none of its columns".to_owned());
        }
        if !self.is_populated {
            return Err("the materialized view has not been populated; refresh it".to_owned());
        }
        // A child table may drop its parent's constraints, and a foreign one checks none.
        let enforces = match self.kind {
            Kind::Table | Kind::Materialized => !self.has_children,
            Kind::Partitioned => !self.is_partly_foreign,
            Kind::View | Kind::Foreign => false,
        };
        let columns = self.attributes.iter().map(|attribute| {
            types.column(attribute, enforces, chosen.get(schema, &self.name, &attribute.name))
        });
        let mut table = Table {
            namespace: Some(schema.to_owned()),
            name: self.name.clone(),
            columns: columns.collect::<Result<_, _>>()?,
            is_lockable: self.is_lockable == Some(true),
            ..Default::default()
        };
        for index in self.indexes.iter().filter(|_| enforces) {
            let position = |key: &i16| self.attributes.iter().position(|it| it.number == *key);
            let columns: Vec<_> = index.keys.iter().map_while(position).collect();
            let is_whole = columns.len() == index.keys.len();
            if index.is_primary && is_whole {
                table.primary_key.clone_from(&columns);
            }
            if !columns.is_empty() {
                table.indexes.push(Index { columns, unique: index.is_unique && is_whole });
            }
        }
        // A range of pages is read from each partition that the server does not prune.
        if self.has_page_ranges {
            let high = self.pages_each;
            table.slicing = Some(Slicing { column: "ctid".to_owned(), low: 0, high });
        }
        let key = self.attributes.iter().find(|it| Some(it.number) == self.partition_key);
        table.partitioning = key
            .map(|it| Partitioning { column: it.name.clone(), partitions: self.partitions.max(1) });
        Ok(table)
    }

    fn collations(&self) -> HashMap<String, String> {
        let named = |it: &Attribute| Some((it.name.clone(), it.collation.as_ref()?.name.clone()?));
        self.attributes.iter().filter_map(named).collect()
    }

    fn storage(&self) -> Storage {
        if self.kind == Kind::View || self.is_partly_foreign {
            Storage::Elsewhere { rows: Some(self.recorded_rows).filter(|&rows| rows > 0.0) }
        } else {
            Storage::Pages { pages: self.pages as f64, rows_per_page: self.rows_per_page }
        }
    }
}
