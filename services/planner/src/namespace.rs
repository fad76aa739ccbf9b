//! The schemas and tables that one user can name. Queries, metadata and suggestions all look here.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::sql::sqlparser::ast::Ident;
use itertools::Itertools;
use tonic::Code;
use tributary_catalog::{CATALOG_NAME, Catalog, Engine, VirtualTable};

use crate::builtin::{self, Builtin};
use crate::sql::spelling::{matches, qualified, select, suggestion};
use crate::{Error, Planner, Result, User};

pub(crate) struct Namespace<'a> {
    pub planner: &'a Planner,
    pub catalog: &'a Catalog,
    pub user: &'a User,
    /// Where bare names are looked for first.
    pub default_schema: Option<&'a str>,
    /// Sources that are down, and may hold a table that was not found.
    pub suspects: RefCell<BTreeSet<String>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub schema: &'a str,
    pub name: &'a str,
    pub object: Object<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Object<'a> {
    Table(&'a Arc<VirtualTable>),
    /// A table that cannot be read, and why.
    Unreadable(&'a str),
    Builtin(&'static Builtin),
}

impl Entry<'_> {
    /// The table types of the catalog calls.
    pub(crate) const KINDS: [&'static str; 3] = ["SYSTEM TABLE", "TABLE", "VIEW"];

    pub(crate) fn kind(&self) -> &'static str {
        match self.object {
            Object::Builtin(_) => "SYSTEM TABLE",
            Object::Table(_) | Object::Unreadable(_) => "TABLE",
        }
    }

    pub(crate) fn full_name(&self) -> String {
        qualified(self.schema, self.name)
    }

    pub(crate) fn unreadable(&self, reason: &str) -> Error {
        let message = format!("table {} cannot be read: {reason}", self.full_name());
        Error::new(Code::FailedPrecondition, message)
    }
}

impl<'a> Namespace<'a> {
    pub(crate) fn new(planner: &'a Planner, catalog: &'a Catalog, user: &'a User) -> Self {
        Self { planner, catalog, user, default_schema: None, suspects: RefCell::default() }
    }

    /// Applies the `schema` setting.
    pub(crate) fn looking_first_in(mut self, schema: Option<&str>) -> Result<Self> {
        if let Some(schema) = schema {
            let exact = self.schemas().find(|known| *known == schema);
            self.default_schema = Some(exact.map_or_else(|| self.schema(&Ident::new(schema)), Ok)?);
        }
        Ok(self)
    }

    /// The schemas that hold users' data.
    fn data_schemas(&self) -> impl Iterator<Item = &'a str> {
        self.catalog.sources.keys().map(String::as_str)
    }

    pub(crate) fn schemas(&self) -> impl Iterator<Item = &'a str> {
        self.data_schemas().chain(builtin::SCHEMAS)
    }

    pub(crate) fn engines(&self) -> impl Iterator<Item = (&'a str, &'a Engine)> {
        self.catalog.engines.iter().map(|(name, engine)| (name.as_str(), engine))
    }

    fn entries_in(&self, schema: &'a str) -> impl Iterator<Item = Entry<'a>> {
        let source = self.catalog.sources.get(schema).into_iter();
        let tables = source.clone().flat_map(|source| &source.tables);
        let tables = tables.map(|(name, table)| (name.as_str(), Object::Table(table)));
        let unreadable = source.flat_map(|source| &source.unreadable);
        let unreadable = unreadable.map(|(name, why)| (name.as_str(), Object::Unreadable(why)));
        let builtin = builtin::in_schema(schema).iter();
        let builtin = builtin.map(|builtin| (builtin.name, Object::Builtin(builtin)));
        let all = tables.chain(unreadable).chain(builtin);
        all.map(move |(name, object)| Entry { schema, name, object })
    }

    /// Every table that can be read.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'a>> {
        let all = self.schemas().flat_map(|schema| self.entries_in(schema));
        all.filter(|entry| !matches!(entry.object, Object::Unreadable(_)))
    }

    pub(crate) fn columns(&self, entry: &Entry) -> Result<SchemaRef> {
        match entry.object {
            Object::Table(table) => Ok(table.arrow_schema()),
            Object::Unreadable(reason) => Err(entry.unreadable(reason)),
            Object::Builtin(builtin) => Ok(builtin.schema()),
        }
    }

    /// The names of the primary key's columns, in the key's order.
    pub(crate) fn primary_key(&self, entry: &Entry<'a>) -> Vec<&'a str> {
        let Object::Table(table) = entry.object else { return Vec::new() };
        let key = table.authority.table.primary_key.iter();
        key.filter_map(|&at| table.columns().get(at)).map(|column| column.name.as_str()).collect()
    }

    pub(crate) fn schema(&self, written: &Ident) -> Result<&'a str> {
        match select(written, self.schemas(), |schema| schema)[..] {
            [schema] => Ok(schema),
            [] => {
                let known = self.data_schemas().map(|schema| (schema, schema.to_owned()));
                let hint = suggestion(&written.value, known);
                Err(Error::new(Code::NotFound, format!("schema {written} does not exist{hint}")))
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
                return Err(Error::new(Code::NotFound, message));
            }
        };
        let searched: Vec<&str> = match schema.map(|schema| self.schema(schema)) {
            Some(Ok(schema)) => vec![schema],
            Some(Err(error)) => {
                return Err(Error::new(error.code, format!("cannot find {}: {error}", full())));
            }
            None => self.data_schemas().collect(),
        };
        let within = |schema| select(name, self.entries_in(schema), |entry| entry.name);
        let mut found = self.default_schema.filter(|_| schema.is_none()).map_or(Vec::new(), within);
        if found.is_empty() {
            found = searched.iter().flat_map(|schema| within(schema)).collect();
        }
        match found[..] {
            [entry] => Ok(entry),
            [] => Err(self.missing(&full(), name, &searched)),
            _ => {
                let candidates = found.iter().map(Entry::full_name).join(" or ");
                Err(Error::invalid(format!("table {} is ambiguous; write {candidates}", full())))
            }
        }
    }

    fn missing(&self, full: &str, name: &Ident, searched: &[&'a str]) -> Error {
        let fault =
            |schema: &'a str| Some((schema, self.catalog.sources.get(schema)?.fault.as_ref()?));
        let down: Vec<_> = searched.iter().copied().filter_map(fault).collect();
        let near = self.data_schemas().chain(searched.iter().copied()).unique();
        let near = near.flat_map(|schema| self.entries_in(schema));
        let hint = suggestion(&name.value, near.map(|entry| (entry.name, entry.full_name())));
        if down.is_empty() {
            return Error::new(Code::NotFound, format!("table {full} does not exist{hint}"));
        }
        self.suspects.borrow_mut().extend(down.iter().map(|(schema, _)| (*schema).to_owned()));
        let faults = down.iter().map(|(schema, why)| format!("source {schema} is down: {why}"));
        let hint = if down.len() == searched.len() { "" } else { &hint };
        Error::new(Code::Unavailable, format!("cannot find {full}: {}{hint}", faults.format("; ")))
    }
}
