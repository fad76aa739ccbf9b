//! A namespace that a plan can keep, since its rows and functions are computed after binding.

use std::sync::{Arc, OnceLock};

use postgres_types::Type;
use tributary_functions::quote_identifier;

use super::attribute::{all_stored, numbered};
use super::detached::Detached;
use super::objects::{Content, Relation, Schema};
use super::{Attribute, Directory, OWNER, OWNER_OID, PG_CATALOG};
use crate::PgType;
use crate::namespace::{Entry, Namespace, Object};
use crate::pg_type::hashed_oid;

pub(crate) struct Snapshot {
    pub(super) session: Detached,
    directory: OnceLock<Arc<Directory>>,
}

impl Snapshot {
    pub(crate) fn of(namespace: &Namespace) -> Option<Arc<Self>> {
        Some(Arc::new(Self { session: namespace.detached()?, directory: OnceLock::new() }))
    }

    pub(super) fn directory(&self) -> &Directory {
        self.directory.get_or_init(|| self.session.namespace().directory())
    }

    /// The tables and views.
    pub(super) fn tables(&self) -> Vec<Arc<Relation>> {
        self.directory().tables.clone()
    }

    pub(super) fn tables_where(&self, test: impl Fn(&Relation) -> bool) -> Vec<Arc<Relation>> {
        self.directory().tables.iter().filter(|it| test(it)).cloned().collect()
    }

    /// With the indexes.
    pub(super) fn relations(&self) -> Vec<Arc<Relation>> {
        [self.directory().tables.as_slice(), &self.directory().indexes].concat()
    }

    pub(super) fn user(&self) -> &str {
        &self.session.user.name
    }

    /// The owner and the user, with their ids. A user is told of no other.
    pub(super) fn roles(&self) -> Vec<(u32, String)> {
        let user =
            (self.user() != OWNER).then(|| (hashed_oid(["role", self.user()]), self.user().into()));
        [(OWNER_OID, OWNER.to_owned())].into_iter().chain(user).collect()
    }

    /// A broken view has none, and says why when it is queried.
    pub(super) fn attributes(&self, relation: &Relation) -> Vec<Attribute> {
        match &relation.content {
            Content::Table { table, is_whole: true } => all_stored(table.columns()),
            Content::Index(index) => {
                let all = self.attributes(&index.table);
                let keys = index
                    .columns
                    .iter()
                    .filter_map(|key| all.iter().find(|it| it.name == key.name));
                numbered(keys.map(|it| Attribute {
                    is_nullable: true,
                    comment: None,
                    ..it.clone()
                }))
            }
            _ => {
                let namespace = self.session.namespace();
                let attributes = self.entry(relation).map(|entry| namespace.attributes(&entry));
                attributes.and_then(Result::ok).unwrap_or_default()
            }
        }
    }

    /// `None` for a source's view, and for one whose definition is hidden.
    pub(super) fn view_definition(&self, view: &Relation) -> Option<String> {
        self.session.namespace().view_definition(&self.entry(view)?).map(str::to_owned)
    }

    fn entry<'a>(&'a self, relation: &'a Relation) -> Option<Entry<'a>> {
        let (schema, name) = (relation.schema.name.as_str(), relation.name.as_str());
        let object = match &relation.content {
            Content::Table { table, .. } => Object::Table(table),
            Content::View => Object::View(self.session.catalog.rules.views.get(schema)?.get(name)?),
            Content::Builtin(builtin) => Object::Builtin(builtin),
            Content::Catalog(table) => Object::Catalog(table),
            Content::Index(_) => return None,
        };
        Some(Entry { schema, name, object })
    }

    /// The schemas in which a bare name is looked for first.
    pub(super) fn path(&self) -> impl Iterator<Item = &str> {
        let path = self.session.search_path.iter().map(String::as_str);
        let is_listed = path.clone().any(|it| it == PG_CATALOG);
        (!is_listed).then_some(PG_CATALOG).into_iter().chain(path)
    }

    /// Whether the relation is on the search path. If no schema is, whether its bare name finds it.
    pub(super) fn is_visible(&self, relation: &Relation) -> bool {
        let table = relation.index().map_or(relation, |it| &it.table);
        let is_data = matches!(table.content, Content::Table { .. } | Content::View);
        let mut earlier = self.path().take_while(|it| *it != relation.schema.name);
        let is_shadowed = earlier.any(|it| self.directory().table(it, &relation.name).is_some());
        !is_shadowed
            && (self.path().any(|it| it == relation.schema.name)
                || self.session.search_path.is_empty() && is_data && table.has_unique_name)
    }

    /// The relation's name, with its schema unless it is visible.
    pub(super) fn printed(&self, relation: &Relation) -> String {
        if self.is_visible(relation) {
            quote_identifier(&relation.name)
        } else {
            qualified(relation)
        }
    }

    /// One of PostgreSQL's types, one that a visible column has, or an array of either.
    pub(super) fn pg_type(&self, oid: u32) -> Option<PgType> {
        let own = || {
            let (element, _) = self.user_type(oid)?;
            let element = PgType::from(element.clone());
            Some(if element.oid() == oid { element } else { element.array() })
        };
        Type::from_oid(oid).map(PgType::from).or_else(own)
    }

    /// The type with this id, or with an array of this id, if PostgreSQL does not have it built in.
    pub(super) fn user_type(&self, oid: u32) -> Option<&(Type, Arc<Schema>)> {
        self.directory().types.iter().find(|it| it.0.oid() == oid & !1)
    }
}

pub(super) fn qualified(relation: &Relation) -> String {
    format!("{}.{}", quote_identifier(&relation.schema.name), quote_identifier(&relation.name))
}
