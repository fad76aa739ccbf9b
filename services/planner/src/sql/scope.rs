//! The names that one `SELECT` can see.

use datafusion::common::utils::quote_identifier;
use datafusion::sql::sqlparser::ast::Ident;
use itertools::Itertools;

use super::spelling::{exactly, matches, select};
use crate::{Error, Result};

/// An item of a `FROM` clause.
#[derive(Clone, Default)]
pub(super) struct Relation {
    /// Set for a table without an alias.
    pub schema: Option<String>,
    pub name: String,
    /// Empty where only DataFusion knows them, as for a table function.
    pub columns: Vec<String>,
}

#[derive(Default)]
pub(super) struct Scope {
    pub relations: Vec<Relation>,
    /// The names in the select list, which `GROUP BY`, `HAVING` and `ORDER BY` may use.
    pub outputs: Vec<String>,
}

impl Scope {
    pub(super) fn columns(&self) -> impl Iterator<Item = &String> {
        self.relations.iter().flat_map(|relation| &relation.columns)
    }

    /// Spells a column's name exactly, and says whether this scope has it.
    pub(super) fn spell_column(&self, written: &mut Ident) -> Result<bool> {
        Ok(spell(written, self.columns())? || spell(written, &self.outputs)?)
    }

    /// Spells `[[catalog.]schema.]table` exactly, and returns that relation if this scope has it.
    pub(super) fn spell_relation(&self, written: &mut [Ident]) -> Option<&Relation> {
        let (name, qualifiers) = written.split_last_mut()?;
        let in_schema = |relation: &&Relation| match (qualifiers.last(), &relation.schema) {
            (Some(written), Some(schema)) => matches(written, schema),
            (written, _) => written.is_none(),
        };
        let found = select(name, self.relations.iter().filter(in_schema), |found| &found.name);
        let [relation] = found[..] else { return None };
        *name = exactly(&relation.name);
        if let (Some(written), Some(schema)) = (qualifiers.last_mut(), &relation.schema) {
            *written = exactly(schema);
        }
        Some(relation)
    }
}

/// Rewrites `written` to the one of `names` that it means, and says whether there was one.
pub(super) fn spell<'a>(
    written: &mut Ident,
    names: impl IntoIterator<Item = &'a String>,
) -> Result<bool> {
    let found = select(written, names, |name| name);
    let Some(first) = found.first() else { return Ok(false) };
    if !found.iter().all_equal() {
        let candidates = found.iter().unique().map(|name| quote_identifier(name)).join(" or ");
        return Err(Error::invalid(format!("column {written} is ambiguous; write {candidates}")));
    }
    *written = exactly(first);
    Ok(true)
}
