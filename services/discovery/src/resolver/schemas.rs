//! Makes a DataSource's SQL schemas out of what its engines reported. No I/O.

use std::collections::BTreeMap;

use tributary_catalog::Source;
use tributary_crds::Freshness;

use super::merge::merge;
use super::source::CopySlot;
use super::survey::{Watermarks, without_lagging};
use crate::report::State;

/// Returns the schemas, and why each copy that is left out of them cannot be used.
pub(super) fn merge_schemas(
    authority: &CopySlot,
    replicas: &[CopySlot],
    freshness: &Freshness,
) -> (BTreeMap<String, Source>, Vec<String>) {
    let (mut schemas, mut unused) = (BTreeMap::new(), Vec::new());
    let unmarked = Watermarks::new();
    for (schema, held) in authority.schemas.iter().flatten() {
        let goal = authority.watermarks.get(schema).unwrap_or(&unmarked);
        let ready = replicas.iter().filter(|copy| copy.state == State::Ready);
        let fresh = ready.filter_map(|copy| {
            let tables = copy.schemas.as_ref()?.get(schema).cloned().unwrap_or_default();
            let own = copy.watermarks.get(schema).unwrap_or(&unmarked);
            Some((copy.engine.name.as_str(), without_lagging(tables, own, goal, freshness)))
        });
        let fresh: Vec<_> = fresh.collect();
        let fresh: Vec<_> = fresh.iter().map(|(engine, tables)| (*engine, tables)).collect();
        let (source, left_out) = merge(schema, (&authority.engine.name, held), &fresh);
        schemas.insert(schema.clone(), source);
        unused.extend(left_out);
    }
    for copy in replicas {
        if let State::Failed(problem) = copy.shown_state() {
            let engine = &copy.engine.name;
            unused.push(format!("engine {engine:?} is not used: {}", problem.message));
        }
    }
    let is_unknown = |name: &&String| {
        let known = authority.schemas.as_ref();
        known.is_some_and(|known| known.values().all(|tables| !tables.contains_key(*name)))
    };
    let unknown = freshness.columns.keys().filter(is_unknown);
    unused.extend(unknown.map(|name| format!("freshness.columns names no table: {name:?}")));
    (schemas, unused)
}
