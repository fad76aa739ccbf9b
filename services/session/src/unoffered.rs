//! Hints at the schemas that an engine has and its DataSource does not offer.
//!
//! No policy covers those schemas, so only a user who may see everything hears of them.

use datafusion::sql::sqlparser::ast::Ident;
use itertools::Itertools;
use tributary_catalog::Catalog;
use tributary_sql::spelling::matches;

use crate::namespace::Namespace;

const MAX_NAMED: usize = 5;

struct Candidate<'a> {
    resource: &'a str,
    schema: &'a str,
    has_table: bool,
}

/// For a table that is in none of the `searched` schemas.
pub(crate) fn table_hint(namespace: &Namespace, table: &Ident, searched: &[&str]) -> String {
    let sources = searched.iter().filter_map(|schema| namespace.catalog.sources.get(*schema));
    let resources = sources.map(|it| it.resource.as_str()).collect_vec();
    let mut all = candidates(namespace, table);
    all.retain(|it| resources.contains(&it.resource));
    hint(all)
}

/// For a table whose schema does not exist. It may be the engine's name, or the one that we would
/// give it.
pub(crate) fn schema_hint(namespace: &Namespace, schema: &Ident, table: &Ident) -> String {
    let mut all = candidates(namespace, table);
    all.retain(|it| {
        let ours = format!("{}_{}", it.resource, it.schema).replace(['-', '.'], "_");
        it.has_table || matches(schema, it.schema) || matches(schema, &ours)
    });
    hint(all)
}

fn hint(mut candidates: Vec<Candidate>) -> String {
    let is_found = candidates.iter().any(|it| it.has_table);
    candidates.retain(|it| it.has_table || !is_found);
    let Some(&Candidate { resource, .. }) = candidates.first() else { return String::new() };
    let own = candidates.iter().filter(|it| it.resource == resource);
    let names = own.clone().take(MAX_NAMED).map(|it| format!("{:?}", it.schema)).join(", ");
    let (plural, rest) = match own.count() {
        1 => ("", ""),
        ..=MAX_NAMED => ("s", ""),
        _ => ("s", " and more"),
    };
    let place = if is_found { "has such a table in" } else { "also has" };
    format!(
        "; the engine of source {resource} {place} the schema{plural} {names}{rest}, which \
         `schemas` in the DataSource or in its URL can add"
    )
}

fn candidates<'a>(namespace: &Namespace<'a>, table: &Ident) -> Vec<Candidate<'a>> {
    let catalog = namespace.catalog;
    let mut found = Vec::new();
    for source in catalog.sources.values().filter(|_| namespace.sees_everything()) {
        let Some(unoffered) = &source.unoffered else { continue };
        let offered = offered_schemas(catalog, &unoffered.engine);
        let others = unoffered.schemas.iter().filter(|(it, _)| !offered.contains(&it.as_str()));
        found.extend(others.map(|(schema, tables)| Candidate {
            resource: &source.resource,
            schema,
            has_table: tables.iter().any(|name| matches(table, name)),
        }));
    }
    found
}

/// The engine's names for the schemas that any DataSource offers.
fn offered_schemas<'a>(catalog: &'a Catalog, engine: &str) -> Vec<&'a str> {
    let tables = catalog.sources.values().filter_map(|source| source.tables.values().next());
    let copies = tables.flat_map(|table| table.copies()).filter(|copy| copy.engine == engine);
    copies.filter_map(|copy| copy.table.namespace.as_deref()).collect()
}
