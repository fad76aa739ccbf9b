//! The schemas and tables that one user can name. Queries, metadata and suggestions all look here.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::sql::sqlparser::ast::Ident;
use itertools::Itertools;
use tributary_catalog::{
    ANY, CATALOG_NAME, Catalog, Engine, Grant, Source, SqlName, TableKind, View, VirtualTable,
};

use crate::builtin::{self, Builtin};
use crate::introspection::{self, CatalogTable, PG_CATALOG};
use crate::refresh::Consulted;
use crate::sql::Tables;
use crate::time_travel::Versions;
use crate::unoffered::{schema_hint, table_hint};
use crate::{Error, ErrorKind, QueryService, Result, Session, User};
use tributary_sql::SessionZone;
use tributary_sql::spelling::{defined, matches, qualified, select, suggestion};

#[derive(Clone)]
pub struct Namespace<'a> {
    pub(crate) service: &'a QueryService,
    pub(crate) catalog: &'a Arc<Catalog>,
    pub(crate) user: &'a User,
    /// Where bare names are looked for first.
    pub(crate) default_schema: Option<&'a str>,
    /// `default_schema`, and the schemas in which bare names are looked for after it.
    pub(crate) search_path: Vec<&'a str>,
    /// Set while a statement is bound.
    pub(crate) session: Option<&'a Session>,
    /// Set while a statement is bound, but not in its views and policies.
    pub(crate) versions: Option<&'a Versions>,
    pub(crate) time_zone: SessionZone,
    /// Whether the settings let the copy of a view stand in for it.
    pub(crate) admits_copied_views: bool,
    /// The setting `engine`.
    pub(crate) forced_engine: Option<Rc<str>>,
    pub(crate) consulted: Rc<RefCell<Consulted>>,
    /// The grants of all policies that apply to the user. `None` if access is open.
    grants: Option<Vec<&'a Grant>>,
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub schema: &'a str,
    pub name: &'a str,
    pub(crate) object: Object<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Object<'a> {
    Table(&'a Arc<VirtualTable>),
    /// A table that cannot be read, and why.
    Unreadable(&'a str),
    View(&'a View),
    Builtin(&'static Builtin),
    Catalog(&'static CatalogTable),
}

impl<'a> Entry<'a> {
    /// The table types of the catalog calls.
    pub const KINDS: [&'static str; 3] = ["SYSTEM TABLE", "TABLE", "VIEW"];

    pub fn kind(&self) -> &'static str {
        match self.object {
            Object::Builtin(_) | Object::Catalog(_) => "SYSTEM TABLE",
            Object::View(_) => "VIEW",
            Object::Table(table)
                if matches!(
                    table.authority.table.details.kind,
                    TableKind::View | TableKind::MaterializedView
                ) =>
            {
                "VIEW"
            }
            Object::Table(_) | Object::Unreadable(_) => "TABLE",
        }
    }

    /// Whether the table needs no grant, because its rows are already filtered for the user.
    fn is_public(&self) -> bool {
        matches!(self.object, Object::Catalog(_))
            || (self.schema, self.name) == ("system", "queries")
    }

    pub(crate) fn engines(self) -> impl Iterator<Item = &'a str> {
        let table = match self.object {
            Object::Table(table) => Some(table),
            _ => None,
        };
        table.into_iter().flat_map(|table| table.copies()).map(|copy| copy.engine.as_str())
    }

    pub(crate) fn full_name(&self) -> String {
        qualified(self.schema, self.name)
    }

    pub(crate) fn sql_name(&self) -> SqlName {
        SqlName { schema: self.schema.to_owned(), name: self.name.to_owned() }
    }

    pub(crate) fn unreadable(&self, reason: &str) -> Error {
        let message = format!("table {} cannot be read: {reason}", self.full_name());
        Error::new(ErrorKind::FailedPrecondition, message)
    }
}

impl<'a> Namespace<'a> {
    pub(crate) fn new(
        service: &'a QueryService,
        catalog: &'a Arc<Catalog>,
        user: &'a User,
    ) -> Self {
        let policies = &catalog.rules.policies;
        let own = policies.values().filter(|policy| policy.applies_to(&user.name, &user.groups));
        let grants =
            (!catalog.rules.is_open()).then(|| own.flat_map(|policy| &policy.grants).collect());
        Self {
            service,
            catalog,
            user,
            default_schema: None,
            search_path: Vec::new(),
            session: None,
            versions: None,
            time_zone: SessionZone::default(),
            admits_copied_views: false,
            forced_engine: None,
            consulted: Rc::default(),
            grants,
        }
    }

    /// The namespace for a view or policy of `schema`, in which bare names resolve there first.
    pub(crate) fn within<'b>(&self, schema: &'b str) -> Namespace<'b>
    where
        'a: 'b,
    {
        Namespace {
            default_schema: Some(schema),
            search_path: vec![schema],
            versions: None,
            ..self.clone()
        }
    }

    pub(crate) fn unrestricted(self) -> Self {
        Self { grants: None, ..self }
    }

    pub(crate) fn is_restricted(&self) -> bool {
        self.grants.is_some()
    }

    /// Whether policies restrict the user, though not in this namespace.
    pub(crate) fn is_lifted(&self) -> bool {
        !self.is_restricted() && Self::new(self.service, self.catalog, self.user).is_restricted()
    }

    pub(crate) fn grants(&self) -> Option<&[&'a Grant]> {
        self.grants.as_deref()
    }

    fn is_granted(&self, test: impl Fn(&Grant) -> bool) -> bool {
        self.grants.as_ref().is_none_or(|grants| grants.iter().any(|grant| test(grant)))
    }

    /// Whether the user may read all of every table, so that a view has nothing to hide.
    pub(crate) fn sees_everything(&self) -> bool {
        self.is_granted(|grant| grant.schema == ANY && grant.tables.is_none())
    }

    /// A view's query, if this user may see it: it must name only what they can read themselves.
    pub fn view_definition(&self, entry: &Entry<'a>) -> Option<&'a str> {
        let Object::View(view) = entry.object else { return None };
        let is_plain = || {
            !view.is_definer && self.restrictions(entry).is_none() && self.columns(entry).is_ok()
        };
        (self.sees_everything() || is_plain()).then_some(&view.sql)
    }

    /// The grants through which the user sees part of a table. `None` if they see all of it.
    pub(crate) fn restrictions(&self, entry: &Entry) -> Option<Vec<&'a Grant>> {
        let grants = self.grants.as_ref().filter(|_| !entry.is_public())?.iter().copied();
        let grants: Vec<_> =
            grants.filter(|grant| grant.covers(entry.schema, entry.name)).collect();
        (!grants.iter().any(|grant| grant.is_whole())).then_some(grants)
    }

    /// Applies the `schema` setting.
    pub(crate) fn looking_first_in(mut self, schema: Option<&str>) -> Result<Self> {
        if let Some(schema) = schema {
            let exact = self.schemas().find(|known| *known == schema);
            self.default_schema = Some(exact.map_or_else(|| self.schema(&Ident::new(schema)), Ok)?);
        }
        self.search_path = Vec::from_iter(self.default_schema);
        Ok(self)
    }

    /// Applies a `search_path`.
    pub(crate) fn searching(self, path: &str) -> Self {
        let search_path = self.existing(path);
        Self { default_schema: search_path.first().copied(), search_path, ..self }
    }

    /// The schemas that hold users' data.
    fn data_schemas(&self) -> impl Iterator<Item = &'a str> {
        let all = self.catalog.sources.keys().merge(self.catalog.rules.views.keys()).dedup();
        all.map(String::as_str).filter(|schema| self.is_granted(|grant| grant.reaches_into(schema)))
    }

    /// Those that are listed. `pg_catalog` can be read anywhere, but is listed only on its own port.
    pub fn schemas(&self) -> impl Iterator<Item = &'a str> {
        self.data_schemas()
            .chain(builtin::SCHEMAS)
            .chain(self.is_postgres().then_some(PG_CATALOG))
            .unique()
    }

    pub(crate) fn all_schemas(&self) -> impl Iterator<Item = &'a str> {
        self.schemas().chain([PG_CATALOG]).unique()
    }

    /// The engines that the user can see. Under policies, an engine must hold a visible table.
    pub(crate) fn engines(&self) -> impl Iterator<Item = (&'a str, &'a Engine)> {
        let holds = |name: &str, entry: Entry| {
            entry.engines().any(|engine| engine == name)
                || self
                    .catalog
                    .materializations
                    .get(name)
                    .is_some_and(|it| it.covers(&entry.sql_name()))
        };
        let all = self.catalog.engines.iter().map(|(name, engine)| (name.as_str(), engine));
        all.filter(move |(name, _)| {
            self.sees_everything() || self.entries().any(|entry| holds(name, entry))
        })
    }

    pub(crate) fn entries_in(&self, schema: &'a str) -> impl Iterator<Item = Entry<'a>> {
        let source = self.catalog.sources.get(schema).into_iter();
        let tables = source.clone().flat_map(|source| &source.tables);
        let tables = tables.map(|(name, table)| (name.as_str(), Object::Table(table)));
        let unreadable = source.clone().flat_map(|source| &source.unreadable);
        let unreadable = unreadable.map(|(name, why)| (name.as_str(), Object::Unreadable(why)));
        let builtin = builtin::in_schema(schema).iter();
        let builtin = builtin.map(|builtin| (builtin.name, Object::Builtin(builtin)));
        let catalog = introspection::in_schema(schema, self.is_postgres()).iter();
        let catalog = catalog.map(|table| (table.name, Object::Catalog(table)));
        let is_table = move |name: &str| {
            source
                .clone()
                .any(|it| it.tables.contains_key(name) || it.unreadable.contains_key(name))
        };
        let views = self.catalog.rules.views.get(schema).into_iter().flatten();
        let views = views.filter(move |(name, _)| !is_table(name));
        let views = views.map(|(name, view)| (name.as_str(), Object::View(view)));
        let all = tables.chain(unreadable).chain(views).chain(builtin).chain(catalog);
        all.map(move |(name, object)| Entry { schema, name, object }).filter(|entry| {
            entry.is_public() || self.is_granted(|grant| grant.covers(entry.schema, entry.name))
        })
    }

    /// Every table that can be read.
    pub fn entries(&self) -> impl Iterator<Item = Entry<'a>> {
        let all = self.schemas().flat_map(|schema| self.entries_in(schema));
        all.filter(|entry| !matches!(entry.object, Object::Unreadable(_)))
    }

    pub fn columns(&self, entry: &Entry) -> Result<SchemaRef> {
        match entry.object {
            Object::Builtin(builtin) if self.restrictions(entry).is_none() => Ok(builtin.schema()),
            _ => Tables::new(self).schema(entry).map(|it| crate::output::shown_columns(&it)),
        }
    }

    /// The names of the primary key's columns, in the key's order.
    pub fn primary_key(&self, entry: &Entry<'a>) -> Vec<&'a str> {
        let Object::Table(table) = entry.object else { return Vec::new() };
        let key = table.authority.table.primary_key.iter();
        let key = key.filter_map(|&at| table.columns().get(at));
        let key: Vec<_> = key.map(|column| column.name.as_str()).collect();
        let shows_key = |grant: &&Grant| {
            key.iter().all(|name| grant.shows(name) && !grant.masks.contains_key(*name))
        };
        let is_seen = self.restrictions(entry).is_none_or(|grants| grants.iter().all(shows_key));
        if is_seen { key } else { Vec::new() }
    }

    pub(crate) fn schema(&self, written: &Ident) -> Result<&'a str> {
        match select(written, self.all_schemas(), |schema| schema)[..] {
            [schema] => Ok(schema),
            [] => {
                let known = self.data_schemas().map(|schema| (schema, schema.to_owned()));
                let hint = suggestion(&written.value, known);
                Err(Error::new(
                    ErrorKind::NotFound,
                    format!("schema {written} does not exist{hint}"),
                ))
            }
            ref several => {
                let candidates = several.iter().map(|schema| format!("{schema:?}")).join(" or ");
                Err(Error::invalid(format!("schema {written} is ambiguous; write {candidates}")))
            }
        }
    }

    /// The table that `[[catalog.]schema.]table` means.
    pub(crate) fn find(&self, written: &[Ident]) -> Result<Entry<'a>> {
        let full = || written.iter().join(".");
        let (schema, name) = match written {
            [name] => (None, name),
            [schema, name] => (Some(schema), name),
            [catalog, schema, name] if matches(catalog, CATALOG_NAME) => (Some(schema), name),
            _ => {
                let hint = format!("a name is schema.table, in the one catalog {CATALOG_NAME}");
                let message = format!("table {} does not exist; {hint}", full());
                return Err(Error::new(ErrorKind::NotFound, message));
            }
        };
        let searched: Vec<&str> = match schema.map(|schema| (schema, self.schema(schema))) {
            Some((_, Ok(schema))) => vec![schema],
            Some((schema, Err(error))) => {
                return Err(self.missing_schema(&full(), (schema, name), &error));
            }
            None => self.data_schemas().collect(),
        };
        let within = |schema| select(name, self.entries_in(schema), |entry| entry.name);
        let path = self.search_path.iter().filter(|_| schema.is_none());
        // On its own port `pg_catalog` comes first, unless the path has it. Elsewhere it comes last.
        let is_first =
            schema.is_none() && self.is_postgres() && !self.search_path.contains(&PG_CATALOG);
        let path = is_first.then_some(&PG_CATALOG).into_iter().chain(path);
        let mut found = path.map(|it| within(it)).find(|it| !it.is_empty()).unwrap_or_default();
        if found.is_empty() {
            found = searched.iter().flat_map(|schema| within(schema)).collect();
        }
        if found.is_empty() && schema.is_none() {
            found = within(PG_CATALOG);
        }
        match found[..] {
            [entry] => {
                self.consult([entry.schema]);
                Ok(entry)
            }
            [] => Err(self.missing(&full(), name, &searched)),
            _ => {
                let candidates = found.iter().map(Entry::full_name).join(" or ");
                Err(Error::invalid(format!("table {} is ambiguous; write {candidates}", full())))
            }
        }
    }

    fn missing(&self, full: &str, name: &Ident, searched: &[&'a str]) -> Error {
        // The sources of the tables that were found are not in doubt.
        self.consulted.take();
        self.consult(searched.iter().copied());
        let down = self.faults(searched.iter().copied());
        let near = self.data_schemas().chain(searched.iter().copied()).unique();
        let near = near.flat_map(|schema| self.entries_in(schema));
        let hint = suggestion(&name.value, near.map(|entry| (entry.name, entry.full_name())));
        if down.is_empty() {
            let elsewhere = table_hint(self, name, searched);
            let message = format!("table {full} does not exist{elsewhere}{hint}");
            return Error::new(ErrorKind::NotFound, message);
        }
        let hint = if down.len() == searched.len() { "" } else { &hint };
        Error::new(ErrorKind::Unavailable, format!("cannot find {full}: {}{hint}", down.join("; ")))
    }

    /// The schema may be one that a DataSource's `schemas` would make, if it were known.
    fn missing_schema(&self, full: &str, (schema, name): (&Ident, &Ident), error: &Error) -> Error {
        let wanted = defined(schema);
        let may_make = |(_, source): &(_, &Source)| {
            wanted.starts_with(&(source.resource.replace(['-', '.'], "_") + "_"))
                && self.is_granted(|grant| grant.reaches_into(&wanted))
        };
        let makers = self.catalog.sources.iter().filter(may_make).unique_by(|(_, it)| &it.resource);
        let makers = makers.map(|(schema, _)| schema.as_str()).collect_vec();
        self.consulted.take();
        self.consult(makers.iter().copied());
        let (kind, why) = match self.faults(makers).join("; ") {
            none if none.is_empty() => {
                (error.kind, format!("{error}{}", schema_hint(self, schema, name)))
            }
            faults => (ErrorKind::Unavailable, faults),
        };
        Error::new(kind, format!("cannot find {full}: {why}"))
    }

    fn consult(&self, schemas: impl IntoIterator<Item = &'a str>) {
        let sources = schemas.into_iter().filter_map(|schema| self.catalog.sources.get(schema));
        let up = sources.filter(|it| it.fault.is_none()).map(|it| it.resource.clone());
        self.consulted.borrow_mut().up.extend(up);
    }

    /// Describes those of `schemas` that are down, and notes that they may hold a missing table.
    fn faults(&self, schemas: impl IntoIterator<Item = &'a str>) -> Vec<String> {
        let fault = |schema| {
            let source = self.catalog.sources.get(schema)?;
            let why = source.fault.as_ref()?;
            self.consulted.borrow_mut().down.insert(source.resource.clone());
            Some(format!("source {schema} is down: {why}"))
        };
        schemas.into_iter().filter_map(fault).collect()
    }
}
