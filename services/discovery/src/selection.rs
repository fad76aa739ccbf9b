//! Which of an engine's schemas and tables a DataSource offers, and under what names.

use std::collections::BTreeMap;

use globset::{Glob, GlobSet};
use tributary_catalog::Unoffered;
use tributary_connector_api::{Namespaces, StagedName};
use tributary_crds::{DataSourceSpec, EngineRef, Invalid, TableFilter};

use crate::manifests::schema_name;

/// Hints name at most this many tables of the schemas that are not offered.
const MAX_UNOFFERED_TABLES: usize = 10_000;

#[derive(Clone, Default)]
pub(crate) struct Selection {
    tables: Filter,
    schemas: Option<Filter>,
    /// Whether every SQL schema comes from `schemas`, so that none has the DataSource's own name.
    lacks_own_schema: bool,
}

#[derive(Clone, Default)]
struct Filter {
    include: Option<GlobSet>,
    exclude: GlobSet,
}

impl Selection {
    pub(crate) fn new(spec: &DataSourceSpec) -> Result<Self, Invalid> {
        let tables = spec.tables.as_ref().map(|it| Filter::new("tables", &it.include, &it.exclude));
        let schemas =
            spec.schemas.as_ref().map(|it| Filter::new("schemas", &it.include, &it.exclude));
        let lacks_own_schema =
            schemas.is_some() && spec.engines.first().is_some_and(|it| it.schema.is_none());
        let names_own = |it: &EngineRef| it.schema.is_some() || !it.tables.is_empty();
        if lacks_own_schema && let Some(at) = spec.engines.iter().position(names_own) {
            let why =
                "with schemas, its schema and tables apply only if the first engine names a schema";
            return Err(Invalid::new(format!("engines[{at}]"), why));
        }
        let (tables, schemas) = (tables.transpose()?.unwrap_or_default(), schemas.transpose()?);
        Ok(Self { tables, schemas, lacks_own_schema })
    }

    /// The tables that a Materialization asks for.
    pub(crate) fn of_tables(filter: Option<&TableFilter>) -> Result<Self, Invalid> {
        let tables = filter.map(|it| Filter::new("tables", &it.include, &it.exclude));
        Ok(Self { tables: tables.transpose()?.unwrap_or_default(), ..Self::default() })
    }

    pub(crate) fn has_own_schema(&self) -> bool {
        !self.lacks_own_schema
    }

    /// Whether the engine's list of schemas decides what is offered.
    pub(crate) fn chooses_schemas(&self) -> bool {
        self.schemas.is_some()
    }

    pub(crate) fn offers_schema(&self, theirs: &str) -> bool {
        self.schemas.as_ref().is_some_and(|filter| filter.passes(theirs))
    }

    /// Where `engine` keeps the tables of each SQL schema of the DataSource called `source`.
    pub(crate) fn places(
        &self,
        source: &str,
        engine: &EngineRef,
        listed: &Namespaces,
    ) -> BTreeMap<String, EngineRef> {
        let is_own = |theirs: &String| engine.schema.as_ref() == Some(theirs);
        let chosen = listed.all.keys().filter(|it| self.offers_schema(it) && !is_own(it));
        // Of `a-b` and `a_b`, which make the same name, the later is kept.
        let chosen = chosen.map(|theirs| {
            let (name, schema) = (engine.name.clone(), Some(theirs.clone()));
            let place = EngineRef { name, schema, tables: BTreeMap::new() };
            (schema_name(&format!("{source}_{theirs}")), place)
        });
        chosen.chain(self.has_own_schema().then(|| (schema_name(source), engine.clone()))).collect()
    }

    /// The schemas that none of `places` names, apart from those that are excluded on purpose.
    pub(crate) fn unoffered(
        &self,
        engine: &str,
        places: &BTreeMap<String, EngineRef>,
        Namespaces { defaults, mut all }: Namespaces,
    ) -> Option<Unoffered> {
        for place in places.values() {
            match &place.schema {
                Some(schema) => drop(all.remove(schema)),
                None => all.retain(|schema, _| !defaults.contains(schema)),
            }
        }
        all.retain(|schema, _| self.schemas.as_ref().is_none_or(|it| !it.exclude.is_match(schema)));
        let mut room = MAX_UNOFFERED_TABLES;
        for tables in all.values_mut() {
            let is_hint = |name: &String| self.offers(name) && StagedName::parse(name).is_none();
            *tables = std::mem::take(tables).into_iter().filter(is_hint).take(room).collect();
            room -= tables.len();
        }
        (!all.is_empty()).then(|| Unoffered { engine: engine.to_owned(), schemas: all })
    }

    pub(crate) fn offers(&self, our_name: &str) -> bool {
        self.tables.passes(our_name)
    }

    /// The names under which the table that `engine` calls `theirs` is offered.
    pub(crate) fn our_names<'a>(&self, engine: &'a EngineRef, theirs: &'a str) -> Vec<&'a str> {
        let renamed = engine.tables.iter().filter(|(_, name)| *name == theirs);
        let mut names: Vec<&str> = renamed.map(|(ours, _)| ours.as_str()).collect();
        if names.is_empty() && !engine.tables.contains_key(theirs) {
            names.push(theirs);
        }
        names.retain(|name| self.offers(name));
        names
    }
}

impl Filter {
    fn new(
        field: &str,
        include: &Option<Vec<String>>,
        exclude: &[String],
    ) -> Result<Self, Invalid> {
        let include = include.as_ref().map(|globs| compile(&format!("{field}.include"), globs));
        let exclude = compile(&format!("{field}.exclude"), exclude)?;
        Ok(Self { include: include.transpose()?, exclude })
    }

    fn passes(&self, name: &str) -> bool {
        self.include.as_ref().is_none_or(|include| include.is_match(name))
            && !self.exclude.is_match(name)
    }
}

fn compile(field: &str, globs: &[String]) -> Result<GlobSet, Invalid> {
    let globs: Result<Vec<Glob>, _> = globs.iter().map(|glob| Glob::new(glob)).collect();
    globs.and_then(GlobSet::new).map_err(|error| Invalid::new(field, error.to_string()))
}
