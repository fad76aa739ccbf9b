//! Which Materializations could serve a query, as far as is known without asking anything.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use itertools::Itertools;
use tributary_catalog::{Materialization, SqlName, VirtualTable};
use tributary_connector_api::{Fault, SourceError};
use tributary_copies::Reader;
use tributary_ir::QueryPlan;
use tributary_optimizer::Options;

use crate::planning::Planning;

/// A Materialization, with the tables that it would stand in for.
#[derive(Clone)]
pub(super) struct Candidate {
    pub name: String,
    pub reader: Arc<Reader>,
    /// The engine that it is a copy of. For a view, its own name.
    pub source: String,
    pub tables: Vec<Arc<VirtualTable>>,
    pub follows_changes: bool,
    pub is_view: bool,
    pub is_forced: bool,
}

impl Candidate {
    pub(super) fn refusal(&self, why: impl ToString) -> SourceError {
        SourceError::new(&self.name, Fault::Unavailable, why)
    }
}

/// A plan's tables, by the engine that decides their rows.
fn by_engine(plan: &QueryPlan) -> BTreeMap<&str, Vec<Arc<VirtualTable>>> {
    let tables = plan.tree.scans().map(|it| &it.table).unique_by(|it| (&it.schema, &it.name));
    let mut grouped: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for table in tables {
        grouped.entry(table.authority.engine.as_str()).or_default().push(Arc::clone(table));
    }
    grouped
}

/// `plan` already scans the copies of its views. None is a candidate if one has failed lately.
pub(super) fn of_views(planning: &Planning, plan: &QueryPlan, options: &Options) -> Vec<Candidate> {
    let federation = &planning.query.federation;
    let candidates = by_engine(plan).into_iter().filter_map(|(name, tables)| {
        Some(Candidate {
            name: name.to_owned(),
            reader: Arc::clone(federation.stores.get(name)?),
            source: name.to_owned(),
            tables,
            follows_changes: false,
            is_view: true,
            is_forced: options.engine.as_deref() == Some(name),
        })
    });
    let candidates = candidates.collect_vec();
    let is_out = |it: &Candidate| !it.is_forced && planning.placer.is_out(federation, &it.name);
    if candidates.iter().any(is_out) { Vec::new() } else { candidates }
}

pub(super) fn of_tables(
    planning: &Planning,
    plan: &QueryPlan,
    options: &Options,
    submitted: SystemTime,
) -> Result<Vec<Candidate>, SourceError> {
    let (federation, allowed) =
        (&planning.query.federation, planning.query.freshness.max_staleness);
    let is_forced = |name: &str| options.engine.as_deref() == Some(name);
    let mut candidates = Vec::new();
    for (engine, mut left) in by_engine(plan) {
        if left.iter().flat_map(|it| it.copies()).any(|it| is_forced(&it.engine)) {
            continue;
        }
        let own = federation.catalog.materializations.iter();
        let own = own.filter(|(_, it)| it.engine.as_deref() == Some(engine));
        let rank =
            |(name, it): &(&String, &Materialization)| (!is_forced(name), !it.follows_changes);
        for (name, declared) in own.sorted_by_key(rank) {
            let Some(reader) = federation.stores.get(name) else { continue };
            let (follows_changes, is_forced) = (declared.follows_changes, is_forced(name));
            let version = reader.latest().filter(|it| {
                let is_young =
                    !allowed.is_zero() && it.age(submitted).is_some_and(|it| it <= allowed);
                (follows_changes || is_young) && !planning.placer.is_out(federation, name)
            });
            let (tables, others): (Vec<_>, Vec<_>) = left.iter().cloned().partition(|table| {
                declared.covers(&SqlName::of(table))
                    && (is_forced
                        || version.as_ref().is_some_and(|it| it.copy_of(table, false).is_ok()))
            });
            if tables.is_empty() {
                continue;
            }
            let candidate = Candidate {
                name: name.clone(),
                reader: Arc::clone(reader),
                source: engine.to_owned(),
                tables,
                follows_changes,
                is_view: false,
                is_forced,
            };
            // The rest would be read from the source, at another moment.
            match others.first().filter(|_| allowed.is_zero()) {
                Some(other) if is_forced => {
                    let why = format!(
                        "it does not hold {}, so the query would see two states of one database; \
                         set max_staleness to allow that",
                        SqlName::of(other)
                    );
                    return Err(SourceError::new(name, Fault::Misconfigured, why));
                }
                Some(_) => {}
                None => {
                    candidates.push(candidate);
                    left = others;
                }
            }
        }
    }
    Ok(candidates)
}
