//! Whether a table can be followed, and a fingerprint of all that the log does not say of it.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use futures::TryStreamExt;
use itertools::Itertools;
use postgres_protocol::escape::escape_literal;
use ring::digest::{SHA256, digest};
use serde::Deserialize;
use serde_json::{Value, json};
use tributary_catalog::TableName;
use tributary_connector_api::change_log::{Identity, Inspection};
use tributary_connector_api::{Read, Snapshot, SourceError};
use tributary_connector_common::ConnectorError;
use tributary_crds::DatabaseSpec;
use tributary_ir::SourceRequest;

use super::misunderstood;
use crate::discover::without_heading;
use crate::server::{Server, as_records, parse_records};
use crate::wire::not_postgres;

/// The server takes each table to stand for many, and would scan its catalogs.
const BY_INDEX: &str = "SET LOCAL enable_seqscan = off";
const FINGERPRINT_BYTES: usize = 16;

/// The row of `followed.sql`.
#[derive(Deserialize)]
pub(super) struct Found {
    commits: String,
    pub publication: Option<Publication>,
    /// Each is NULL, or a [`Table`] with more that only its fingerprint needs.
    tables: Vec<Value>,
}

#[derive(Deserialize)]
pub(super) struct Publication {
    version: String,
    pub has_all_operations: bool,
    has_generated_columns: bool,
}

#[derive(Deserialize)]
pub(super) struct Table {
    has_row_security: bool,
    is_usable: bool,
    /// Set for a partition.
    rerouting: Option<Rerouting>,
    /// Those that the user may read.
    columns: Vec<Column>,
    types: Vec<Type>,
    /// The table itself, and then all that is below it.
    members: Vec<Member>,
}

#[derive(Deserialize)]
struct Rerouting {
    is_possible: bool,
}

#[derive(Deserialize)]
struct Column {
    name: String,
    /// Empty, `s` for a stored column, or `v` for a virtual one.
    generated: String,
}

#[derive(Deserialize)]
struct Type {
    name: String,
    prints_otherwise: bool,
}

#[derive(Deserialize)]
struct Member {
    oid: u32,
    /// Quoted, with its schema.
    name: String,
    kind: char,
    is_logged: bool,
    /// `d` for the primary key, `i` for an index, `f` for the full row, `n` for nothing.
    identity: char,
    keys: Vec<Key>,
    /// The ways in which the publication includes it.
    listings: Vec<Listing>,
}

#[derive(Deserialize)]
struct Key {
    is_primary: bool,
    is_identity: bool,
    columns: Vec<String>,
}

#[derive(Deserialize)]
struct Listing {
    is_whole: bool,
}

fn query(publication: &str, tables: &[TableName]) -> String {
    let request = json!({"publication": publication, "tables": tables}).to_string();
    let text = without_heading(include_str!("../catalog/followed.sql"));
    as_records(&text.replace("$1", &escape_literal(&request)))
}

/// The text for [`Found::parse`], as of a snapshot.
pub(super) async fn row_in(
    snapshot: &dyn Snapshot,
    publication: &str,
    tables: &[TableName],
) -> Result<String, SourceError> {
    let read = Read {
        request: SourceRequest::Sql(query(publication, tables)),
        schema: Arc::new(Schema::new(vec![Field::new("found", DataType::Utf8, true)])),
        origins: Vec::new(),
        by_index: true,
        tables: Vec::new(),
        snapshot: None,
        query_id: "replicator".to_owned(),
    };
    let batches: Vec<_> = snapshot.read(read).await?.try_collect().await?;
    Ok(batches.iter().flat_map(|it| it.column(0).as_string::<i32>()).flatten().collect())
}

impl Found {
    pub(super) async fn now(
        server: &Arc<Server>,
        publication: &str,
        tables: &[TableName],
    ) -> Result<Self, ConnectorError> {
        Self::parse(&server.values_after(&[BY_INDEX], &query(publication, tables)).await?)
    }

    pub(super) fn parse(rows: &[String]) -> Result<Self, ConnectorError> {
        parse_records(rows)?.pop().ok_or_else(not_postgres)
    }

    /// Each table, or why it could not be followed even if it were published.
    pub(super) fn tables(&self) -> impl Iterator<Item = Result<Table, String>> {
        self.tables.iter().map(|facts| {
            let table = Option::<Table>::deserialize(facts).map_err(|it| it.to_string())?;
            let table = table.filter(|it| !it.members.is_empty()).ok_or("it does not exist")?;
            table.check(self.publication.as_ref()).map(|()| table)
        })
    }

    pub(super) fn inspection(
        &self,
        name: &str,
        spec: &DatabaseSpec,
    ) -> Result<Inspection, ConnectorError> {
        let identity = |(table, facts): (Result<Table, String>, &Value)| {
            let table = table?;
            let publication = self.publication.as_ref().filter(|_| table.unpublished().is_empty());
            let Some(Publication { version, has_all_operations, .. }) = publication else {
                return Err(format!(
                    "it is not in the publication {name:?}; `tributary check` prints the SQL that adds it"
                ));
            };
            if !has_all_operations {
                return Err(partial_publication(name));
            }
            let all = json!([facts, version, spec.column_types]).to_string();
            let hash = digest(&SHA256, all.as_bytes());
            let hash = hash.as_ref().iter().take(FINGERPRINT_BYTES);
            Ok(Identity {
                fingerprint: hash.map(|byte| format!("{byte:02x}")).collect(),
                relations: table.members.iter().map(|it| it.oid).collect(),
                key: table.key()?.map(<[_]>::to_vec),
            })
        };
        Ok(Inspection {
            commits: self.commits.parse().map_err(misunderstood)?,
            tables: self.tables().zip(&self.tables).map(identity).collect(),
        })
    }
}

pub(super) fn partial_publication(name: &str) -> String {
    format!("the publication {name:?} leaves out inserts, updates, deletes or truncates")
}

impl Table {
    fn root(&self) -> &Member {
        &self.members[0]
    }

    fn leaves(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|it| it.kind != 'p')
    }

    fn check(&self, publication: Option<&Publication>) -> Result<(), String> {
        let has_generated = publication.is_some_and(|it| it.has_generated_columns);
        let is_unsent = |it: &&Column| it.generated == "v" || it.generated == "s" && !has_generated;
        let why = match self.root().kind {
            'v' | 'm' => "it is a view, and only the changes of tables are logged",
            _ if self.leaves().any(|it| it.kind != 'r') => {
                "it is a foreign table or has one as a partition, and their changes are not logged"
            }
            'r' if self.members.len() > 1 => "other tables inherit from it",
            _ if self.leaves().any(|it| !it.is_logged) => {
                "it is unlogged, or has an unlogged partition"
            }
            _ if self.has_row_security => {
                "it has row-level security, which logical replication ignores"
            }
            _ if !self.is_usable || self.columns.is_empty() => "the engine's user may not read it",
            _ if self.rerouting.as_ref().is_some_and(|it| it.is_possible) => {
                "it is a partition, and a publication has publish_via_partition_root; copy its parent"
            }
            _ if self.members.iter().flat_map(|it| &it.listings).any(|it| !it.is_whole) => {
                "the publication leaves out some of its rows or columns"
            }
            _ if let Some(Column { name, .. }) = self.columns.iter().find(is_unsent) => {
                return Err(format!("the publication leaves out its generated column {name:?}"));
            }
            _ if let Some(Type { name, .. }) = self.types.iter().find(|it| it.prints_otherwise) => {
                return Err(format!(
                    "the log does not give values of the type {name} as a query does"
                ));
            }
            _ => return self.key().map(drop),
        };
        Err(why.to_owned())
    }

    /// Columns that are unique in the whole table, and that every update and delete comes with.
    fn key(&self) -> Result<Option<&[String]>, String> {
        if let Some(it) = self.leaves().find(|it| it.identity != 'f' && it.sent_key().is_none()) {
            return Err(format!(
                "{} has no replica identity, and publishing it would make its updates fail; \
                 give it a primary key, or REPLICA IDENTITY FULL",
                it.name
            ));
        }
        let is_readable = |name: &String| self.columns.iter().any(|it| it.name == *name);
        let is_sent = |key: &Key, leaf: &Member| {
            leaf.sent_key().is_none_or(|sent| key.columns.iter().all(|it| sent.contains(it)))
        };
        let key = self.root().keys.iter().find(|key| {
            key.columns.iter().all(is_readable) && self.leaves().all(|leaf| is_sent(key, leaf))
        });
        match key {
            Some(key) => Ok(Some(&key.columns)),
            None if self.leaves().all(|it| it.identity == 'f') => Ok(None),
            None => Err("its replica identity is not a key of the whole table that the engine's \
                         user may read; set REPLICA IDENTITY FULL"
                .to_owned()),
        }
    }

    /// What to add to the publication. A new partition would be published with its parent, and has
    /// a replica identity only if that has a primary key.
    pub(super) fn unpublished(&self) -> Vec<&str> {
        let missing = self.leaves().filter(|it| it.listings.is_empty()).collect_vec();
        match !missing.is_empty() && self.root().keys.iter().any(|it| it.is_primary) {
            true => vec![&self.root().name],
            false => missing.iter().map(|it| it.name.as_str()).collect(),
        }
    }
}

impl Member {
    /// The columns that find an old row. `None` if it comes whole, or not at all.
    fn sent_key(&self) -> Option<&[String]> {
        let is_chosen = |it: &&Key| match self.identity {
            'd' => it.is_primary,
            'i' => it.is_identity,
            _ => false,
        };
        self.keys.iter().find(is_chosen).map(|it| it.columns.as_slice())
    }
}
