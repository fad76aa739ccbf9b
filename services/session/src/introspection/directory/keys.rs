//! Adds the indexes and constraints whose columns and tables are all visible.

use std::sync::Arc;

use itertools::Itertools;
use tributary_catalog::{ForeignKey, IndexRole};

use super::Directory;
use super::build::{Ids, Sources, plain};
use crate::introspection::objects::{Constraint, Content, Index, KeyColumn, Reference, Relation};
use crate::introspection::shown::Shown;

struct VisibleIndex<'a> {
    name: Option<&'a str>,
    columns: Vec<KeyColumn>,
    role: IndexRole,
}

struct VisibleKey<'a> {
    declared: &'a ForeignKey,
    from: (usize, Vec<KeyColumn>),
    to: (usize, Vec<KeyColumn>),
}

pub(super) fn add(
    directory: &mut Directory,
    mut tables: Vec<Relation>,
    sources: &Sources,
    ids: &mut Ids,
) {
    let indexes = sources.all().map(|(at, shown)| (at, indexes(shown))).collect_vec();
    let keys = foreign_keys(sources);
    indexes.iter().for_each(|(at, own)| tables[*at].has_indexes = !own.is_empty());
    keys.iter().flat_map(|it| [it.from.0, it.to.0]).for_each(|at| tables[at].is_linked = true);
    directory.tables = tables.into_iter().map(Arc::new).collect();

    let mut by_table = vec![0..0; directory.tables.len()];
    for (at, own) in indexes {
        let first = directory.indexes.len();
        own.into_iter().for_each(|index| add_index(directory, at, index, ids));
        by_table[at] = first..directory.indexes.len();
    }
    for VisibleKey { declared, from: (at, columns), to: (target, theirs) } in keys {
        let table = Arc::clone(&directory.tables[at]);
        let name = declared.name.clone().unwrap_or_else(|| made_up(&table, &columns, "fkey"));
        let serves = |index: &Index| {
            index.columns.len() == theirs.len()
                && theirs.iter().all(|it| index.columns.contains(it))
        };
        let serving = directory.indexes[by_table[target].clone()].iter();
        let serving = serving.filter(|it| it.index().is_some_and(serves));
        let index =
            serving.min_by_key(|it| it.index().is_none_or(|it| it.role == IndexRole::Plain));
        let reference = Reference {
            table: Arc::clone(&directory.tables[target]),
            columns: theirs,
            on_update: declared.on_update,
            on_delete: declared.on_delete,
        };
        let oid = ids.take([&table.schema.name, &table.name, "key", &name].map(|it: &str| it));
        let (index, reference) = (index.cloned(), Some(reference));
        let constraint = Constraint { oid, name, table, columns, kind: 'f', index, reference };
        directory.constraints.push(Arc::new(constraint));
    }
}

/// The primary key comes first.
fn indexes<'a>(shown: &Shown<'a>) -> Vec<VisibleIndex<'a>> {
    let table = &shown.table.authority.table;
    let (primary, others): (Vec<_>, Vec<_>) =
        table.details.indexes.iter().partition(|it| it.role == IndexRole::PrimaryKey);
    let key = table.primary_key.iter().filter_map(|at| Some(&table.columns.get(*at)?.name));
    let key = shown.key(&key.collect_vec()).filter(|it| !it.is_empty()).map(|columns| {
        let name = primary.first().and_then(|it| it.name.as_deref());
        VisibleIndex { name, columns, role: IndexRole::PrimaryKey }
    });
    let others = others.into_iter().filter_map(|it| {
        Some(VisibleIndex {
            name: it.name.as_deref(),
            columns: shown.key(&it.columns)?,
            role: it.role,
        })
    });
    key.into_iter().chain(others).collect()
}

fn foreign_keys<'a>(sources: &Sources<'a>) -> Vec<VisibleKey<'a>> {
    let keys = sources.all().flat_map(|(at, shown)| {
        shown.table.authority.table.details.foreign_keys.iter().filter_map(move |declared| {
            let (target_at, target) = sources.find(shown, &declared.target)?;
            let to = (target_at, target.key(&declared.target_columns)?);
            Some(VisibleKey { declared, from: (at, shown.key(&declared.columns)?), to })
        })
    });
    keys.collect()
}

fn add_index(directory: &mut Directory, at: usize, index: VisibleIndex, ids: &mut Ids) {
    let (table, VisibleIndex { name, columns, role }) = (Arc::clone(&directory.tables[at]), index);
    let (constraint_kind, made_up) = match role {
        IndexRole::PrimaryKey => (Some('p'), made_up(&table, &[], "pkey")),
        IndexRole::UniqueConstraint => (Some('u'), made_up(&table, &columns, "key")),
        IndexRole::Unique | IndexRole::Plain => (None, made_up(&table, &columns, "idx")),
    };
    let name = name.map_or(made_up, str::to_owned);
    let oid = ids.take([&table.schema.name, &table.name, "index", &name].map(|it: &str| it));
    let content =
        Content::Index(Index { table: Arc::clone(&table), columns: columns.clone(), role });
    let kind = if table.kind == 'p' { 'I' } else { 'i' };
    let index = Arc::new(plain(oid, &table.schema, name.clone(), kind, content));
    directory.indexes.push(Arc::clone(&index));
    if let Some(kind) = constraint_kind {
        let (oid, index) = (oid + 1, Some(index));
        let constraint = Constraint { oid, name, table, columns, kind, index, reference: None };
        directory.constraints.push(Arc::new(constraint));
    }
}

/// The name that PostgreSQL would choose.
fn made_up(table: &Relation, columns: &[KeyColumn], suffix: &str) -> String {
    let columns = columns.iter().map(|it| it.name.as_str());
    [table.name.as_str()].into_iter().chain(columns).chain([suffix]).join("_")
}
