//! Which of an engine's tables a DataSource offers, and under what names.

use globset::{Glob, GlobSet};
use tributary_crds::{DataSourceSpec, EngineRef, Invalid};

#[derive(Clone, Default)]
pub(crate) struct Selection {
    include: Option<GlobSet>,
    exclude: GlobSet,
}

impl Selection {
    pub(crate) fn new(spec: &DataSourceSpec) -> Result<Self, Invalid> {
        let Some(filter) = &spec.tables else { return Ok(Self::default()) };
        let include = filter.include.as_ref().map(|globs| compile("tables.include", globs));
        let exclude = compile("tables.exclude", &filter.exclude)?;
        Ok(Self { include: include.transpose()?, exclude })
    }

    pub(crate) fn offers(&self, our_name: &str) -> bool {
        self.include.as_ref().is_none_or(|include| include.is_match(our_name))
            && !self.exclude.is_match(our_name)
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

fn compile(field: &str, globs: &[String]) -> Result<GlobSet, Invalid> {
    let globs: Result<Vec<Glob>, _> = globs.iter().map(|glob| Glob::new(glob)).collect();
    globs.and_then(GlobSet::new).map_err(|error| Invalid::new(field, error.to_string()))
}
