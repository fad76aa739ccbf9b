//! Makes a directory of a namespace's schemas, tables, partitions and types.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use itertools::Itertools;
use postgres_types::Type;
use tributary_catalog::{TableKind, TableName};
use tributary_sql::spelling::qualified;

use super::{Directory, ids_from, keys};
use crate::PgType;
use crate::introspection::objects::{Content, Partition, PartitionKey, Relation, Schema};
use crate::introspection::shown::Shown;
use crate::introspection::{PG_CATALOG, PG_CATALOG_OID};
use crate::namespace::{Entry, Namespace, Object};
use crate::pg_type::{FIRST_USER_OID, hashed_oid};

/// Gives out ids.
#[derive(Default)]
pub(super) struct Ids(HashSet<u32>);

impl Ids {
    pub(super) fn take<'n>(&mut self, name: impl IntoIterator<Item = &'n str>) -> u32 {
        let first = hashed_oid(name);
        ids_from(first).find(|oid| self.0.insert(*oid)).unwrap_or(first)
    }
}

/// The visible tables of sources, by their positions among all tables.
pub(super) struct Sources<'a> {
    pub shown: Vec<Option<Shown<'a>>>,
    /// By engine, and by the engine's schema and name.
    by_origin: HashMap<(&'a str, Option<&'a str>, &'a str), Vec<usize>>,
}

impl<'a> Sources<'a> {
    fn new(shown: Vec<Option<Shown<'a>>>) -> Self {
        let origins = shown.iter().enumerate().filter_map(|(at, it)| {
            let copy = &it.as_ref()?.table.authority;
            let (namespace, name) = (copy.table.namespace.as_deref(), copy.table.name.as_str());
            Some(((copy.engine.as_str(), namespace, name), at))
        });
        let by_origin = origins.into_group_map();
        Self { shown, by_origin }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (usize, &Shown<'a>)> {
        self.shown.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref()?)))
    }

    /// The table that `from`'s engine calls `name`. One in the same schema of ours is preferred.
    pub(super) fn find(
        &self,
        from: &Shown<'a>,
        name: &'a TableName,
    ) -> Option<(usize, &Shown<'a>)> {
        let origin =
            (from.table.authority.engine.as_str(), name.namespace.as_deref(), name.name.as_str());
        let found = self.by_origin.get(&origin)?.iter();
        let found = found.filter_map(|at| Some((*at, self.shown[*at].as_ref()?)));
        found.min_by_key(|(_, it)| it.table.schema != from.table.schema)
    }
}

pub(super) fn directory(namespace: &Namespace) -> Directory {
    let (mut directory, mut ids) = (Directory::default(), Ids::default());
    let (mut tables, mut shown) = (Vec::new(), Vec::new());
    for name in namespace.all_schemas() {
        let oid = if name == PG_CATALOG { PG_CATALOG_OID } else { ids.take([name]) };
        let schema = Arc::new(Schema { oid, name: name.to_owned() });
        for entry in namespace.entries_in(name) {
            let own = match entry.object {
                Object::Table(table) => {
                    Some(Shown { table, grants: namespace.restrictions(&entry) })
                }
                _ => None,
            };
            let Some(table) = relation(&entry, own.as_ref(), &schema, &mut ids) else { continue };
            let types = user_types(namespace, &entry).into_iter();
            directory.types.extend(types.map(|it| (it, Arc::clone(&schema))));
            tables.push(table);
            shown.push(own);
        }
        directory.schemas.push(schema);
    }
    directory.types = directory.types.into_iter().unique_by(|it| it.0.oid()).collect();
    let sources = Sources::new(shown);
    mark_ambiguous(&mut tables);
    link_partitions(&mut tables, &sources);
    keys::add(&mut directory, tables, &sources, &mut ids);
    let relations = directory.tables.iter().chain(&directory.indexes);
    directory.relation_by_oid = relations.map(|it| (it.oid, Arc::clone(it))).collect();
    directory.constraint_by_oid =
        directory.constraints.iter().map(|it| (it.oid, Arc::clone(it))).collect();
    directory
}

/// A relation that has no links yet.
pub(super) fn plain(
    oid: u32,
    schema: &Arc<Schema>,
    name: String,
    kind: char,
    content: Content,
) -> Relation {
    Relation {
        oid,
        schema: Arc::clone(schema),
        name,
        comment: None,
        partition: None,
        kind,
        table_type: "",
        content,
        rows: None,
        has_unique_name: true,
        has_indexes: false,
        is_linked: false,
        has_partitions: false,
        partition_key: None,
    }
}

fn relation(
    entry: &Entry,
    shown: Option<&Shown>,
    schema: &Arc<Schema>,
    ids: &mut Ids,
) -> Option<Relation> {
    let (mut fixed_oid, mut comment) = (None, None);
    let (kind, content) = match entry.object {
        Object::Unreadable(_) => return None,
        Object::Table(table) => {
            let details = &table.authority.table.details;
            comment.clone_from(&details.comment);
            let kind = match details.kind {
                TableKind::Table => 'r',
                TableKind::Partitioned => 'p',
                TableKind::View => 'v',
                TableKind::MaterializedView => 'm',
            };
            (kind, Content::Table { table: Arc::clone(table), is_whole: shown?.grants.is_none() })
        }
        Object::View(view) => {
            comment.clone_from(&view.description);
            ('v', Content::View)
        }
        Object::Builtin(builtin) => ('v', Content::Builtin(builtin)),
        Object::Catalog(table) => {
            fixed_oid = table.oid;
            (if table.oid.is_some() { 'r' } else { 'v' }, Content::Catalog(table))
        }
    };
    let oid = fixed_oid.unwrap_or_else(|| ids.take([entry.schema, entry.name]));
    let counted = shown.filter(|it| it.has_all_rows() && kind != 'v');
    Some(Relation {
        comment,
        table_type: entry.kind(),
        rows: counted.map(|it| it.table.authority.table.rows),
        partition_key: shown.and_then(partition_key),
        ..plain(oid, schema, entry.name.to_owned(), kind, content)
    })
}

fn partition_key(shown: &Shown) -> Option<PartitionKey> {
    let key = shown.table.authority.table.details.partition_key.as_ref()?;
    let columns = match &key.columns {
        Some(names) => shown.key(names)?,
        // The expression may name any column.
        None => shown.grants.is_none().then(Vec::new)?,
    };
    Some(PartitionKey { definition: key.definition.clone(), columns })
}

fn link_partitions(tables: &mut [Relation], sources: &Sources) {
    for (at, shown) in sources.all() {
        let Some(own) = &shown.table.authority.table.details.partition_of else { continue };
        let Some((parent_at, _)) = sources.find(shown, &own.parent) else { continue };
        let parent = &mut tables[parent_at];
        parent.has_partitions = true;
        let shows_bound = shown.grants.is_none() && parent.partition_key.is_some();
        tables[at].partition = Some(Partition {
            parent_oid: parent.oid,
            parent: qualified(&parent.schema.name, &parent.name),
            bound: shows_bound.then(|| own.bound.clone()),
        });
    }
}

fn mark_ambiguous(tables: &mut [Relation]) {
    let is_data = |it: &&Relation| matches!(it.content, Content::Table { .. } | Content::View);
    let names = tables.iter().filter(is_data).map(|it| &it.name);
    let repeated: HashSet<_> = names.duplicates().cloned().collect();
    tables.iter_mut().for_each(|it| it.has_unique_name = !repeated.contains(&it.name));
}

/// The types of the entry's visible columns that PostgreSQL does not have built in.
fn user_types(namespace: &Namespace, entry: &Entry) -> Vec<Type> {
    let bound = || namespace.attributes(entry).into_iter().flatten().map(|it| it.pg_type).collect();
    let types: Vec<_> = match entry.object {
        Object::Table(table) => {
            let named = table.columns().iter().filter(|it| it.named_type.is_some());
            let stored = named.map(PgType::of_column).filter(|it| it.oid() >= FIRST_USER_OID);
            let stored = stored.collect_vec();
            if stored.is_empty() || namespace.restrictions(entry).is_none() {
                stored
            } else {
                bound()
            }
        }
        // Any other view has only the types of tables that the user sees.
        Object::View(view) if view.is_definer && namespace.is_restricted() => bound(),
        _ => Vec::new(),
    };
    let own = types.into_iter().filter(|it| it.oid() >= FIRST_USER_OID);
    own.map(|it| it.element().unwrap_or(it).base).collect()
}
