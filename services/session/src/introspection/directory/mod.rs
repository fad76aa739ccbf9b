//! Every object that some grants show, each with its id.
//!
//! An id is a hash of the object's name, so it is the same on every planner and after a restart. Of
//! two objects with one hash, the later takes the next free id.

mod build;
mod keys;

use std::collections::HashMap;
use std::num::NonZero;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use lru::LruCache;
use postgres_types::Type;
use tributary_catalog::{Catalog, Grant};

use super::objects::{Constraint, Relation, Schema};
use crate::namespace::Namespace;
use crate::pg_type::hashed_oid;

const MAX_CACHED: NonZero<usize> = NonZero::new(16).unwrap();

#[derive(Default)]
pub struct Directory {
    pub(super) schemas: Vec<Arc<Schema>>,
    /// Tables and views.
    pub(super) tables: Vec<Arc<Relation>>,
    pub(super) indexes: Vec<Arc<Relation>>,
    pub constraints: Vec<Arc<Constraint>>,
    /// Enums and the like, each in the first schema that has a column of it.
    pub(super) types: Vec<(Type, Arc<Schema>)>,
    relation_by_oid: HashMap<u32, Arc<Relation>>,
    constraint_by_oid: HashMap<u32, Arc<Constraint>>,
}

impl Directory {
    pub(super) fn relation(&self, oid: u32) -> Option<&Arc<Relation>> {
        self.relation_by_oid.get(&oid)
    }

    pub(super) fn constraint(&self, oid: u32) -> Option<&Arc<Constraint>> {
        self.constraint_by_oid.get(&oid)
    }

    /// A table or a view.
    pub fn table(&self, schema: &str, name: &str) -> Option<&Arc<Relation>> {
        let fixed = super::in_schema(schema, true).iter().find(|it| it.name == name);
        let first = fixed.and_then(|it| it.oid).unwrap_or_else(|| hashed_oid([schema, name]));
        let mut candidates = ids_from(first).map_while(|oid| self.relation(oid));
        candidates.find(|it| it.name == name && it.schema.name == schema && it.index().is_none())
    }

    pub(super) fn schema(&self, name: &str) -> Option<&Arc<Schema>> {
        self.schemas.iter().find(|it| it.name == name)
    }
}

/// The ids that an object may take, best first. The odd one after an index's is its constraint's.
fn ids_from(first: u32) -> impl Iterator<Item = u32> {
    (first..).step_by(2)
}

/// Users who have the same grants share a directory until the catalog changes.
pub(crate) struct DirectoryCache(Mutex<Entries>);

type Entries = LruCache<Key, (Weak<Catalog>, Arc<Directory>)>;

/// The addresses stay unique while the cache holds a `Weak` of the catalog.
#[derive(PartialEq, Eq, Hash)]
struct Key {
    catalog: usize,
    grants: Option<Vec<usize>>,
    is_postgres: bool,
}

impl Default for DirectoryCache {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_CACHED)))
    }
}

impl DirectoryCache {
    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Namespace<'_> {
    pub fn directory(&self) -> Arc<Directory> {
        let addresses =
            |grants: &[&Grant]| grants.iter().map(|it| std::ptr::from_ref(*it).addr()).collect();
        let key = Key {
            catalog: Arc::as_ptr(self.catalog).addr(),
            grants: self.grants().map(addresses),
            is_postgres: self.is_postgres(),
        };
        let cache = &self.service.directories;
        if let Some((_, known)) = cache.entries().get(&key) {
            return Arc::clone(known);
        }
        let directory = Arc::new(build::directory(self));
        let mut entries = cache.entries();
        while entries.peek_lru().is_some_and(|(_, (catalog, _))| catalog.strong_count() == 0) {
            entries.pop_lru();
        }
        entries.put(key, (Arc::downgrade(self.catalog), Arc::clone(&directory)));
        directory
    }
}
