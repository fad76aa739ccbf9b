//! What each resource resolved to: the output of `tributary check`, and the operator's statuses.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use tributary_catalog::Source;
use tributary_connector_api::{Fault, SourceError};
use tributary_crds::MaterializationSpec;

const MAX_NAMED: usize = 10;

/// The state of every resource, by kind and name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    pub engines: BTreeMap<String, EngineReport>,
    pub sources: BTreeMap<String, Arc<SourceReport>>,
    /// VirtualViews and AccessPolicies, by kind and name. Only a planner can tell whether their SQL
    /// binds.
    pub rules: BTreeMap<(String, String), RuleReport>,
    pub materializations: BTreeMap<String, MaterializationReport>,
}

/// What a Materialization declares. Its store says how far it has come.
#[derive(Clone, Debug, PartialEq)]
pub struct MaterializationReport {
    pub revision: String,
    /// The manifest that declares it. Empty in a cluster.
    pub file: String,
    pub is_being_deleted: bool,
    /// `None` if it is invalid.
    pub spec: Option<MaterializationSpec>,
    /// `None` for a view, and while its source is missing.
    pub source: Option<CopySource>,
    pub state: State,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CopySource {
    pub engine: String,
    /// The host, port and name of a PostgreSQL database, which several engines may share.
    pub database: Option<(String, u16, String)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RuleReport {
    pub revision: String,
    pub invalid: Option<Problem>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct EngineReport {
    /// In a cluster, the [`crate::cluster::revision`] that was tried.
    pub revision: String,
    pub kind: &'static str,
    /// Empty until the engine has answered.
    pub version: String,
    pub state: State,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SourceReport {
    /// In a cluster, the DataSource's revision, then each of its engines', separated by spaces.
    pub revisions: String,
    /// The DataSource's own SQL schema, or `NAME_*` if it has only those that `schemas` makes.
    /// `None` for an invalid DataSource, which has no place in the catalog.
    pub schema: Option<String>,
    /// The state of the authority. Other engines can only add to `unused_copies`.
    pub state: State,
    /// By SQL name.
    pub schemas: BTreeMap<String, Source>,
    /// Why an engine after the first is not used for a table, or not at all, and why a schema is
    /// left out.
    pub unused_copies: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// It has not been tried since it last changed.
    #[default]
    Pending,
    Ready,
    Failed(Problem),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// One CamelCase word, for the `reason` of a Kubernetes condition.
    pub reason: &'static str,
    pub message: String,
}

impl Problem {
    pub fn new(reason: &'static str, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }
}

impl From<&SourceError> for Problem {
    fn from(error: &SourceError) -> Self {
        let reason = match error.fault {
            Fault::Unavailable | Fault::Locked => "Unavailable",
            Fault::Misconfigured => "Misconfigured",
            _ => "Failed",
        };
        Self::new(reason, error.to_string())
    }
}

impl Report {
    /// Whether there is a DataSource, every resource is ready and every table can be read.
    pub fn is_ok(&self) -> bool {
        let is_readable = |report: &Arc<SourceReport>| {
            report.state == State::Ready
                && report.schemas.values().all(|it| it.unreadable.is_empty())
        };
        !self.sources.is_empty()
            && self.sources.values().all(is_readable)
            && self.engines.values().all(|engine| engine.state == State::Ready)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pending => f.write_str("pending"),
            Self::Ready => f.write_str("ok"),
            Self::Failed(problem) => write!(f, "FAILED: {}", problem.message),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, EngineReport { kind, version, state, .. }) in &self.engines {
            match state {
                State::Ready => writeln!(f, "QueryEngine {name}: ok: {kind}, {version}")?,
                _ => writeln!(f, "QueryEngine {name}: {state}")?,
            }
        }
        for (name, source) in &self.sources {
            write!(f, "DataSource {name}: {source}")?;
        }
        if self.sources.is_empty() {
            writeln!(f, "FAILED: the manifests declare no DataSource")?;
        }
        Ok(())
    }
}

impl fmt::Display for SourceReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.state != State::Ready {
            return writeln!(f, "{}", self.state);
        }
        let size = |(schema, it): (_, &Source)| {
            format!("schema {schema}, {}", count(it.tables.len(), "table"))
        };
        writeln!(f, "ok: {}", self.schemas.iter().map(size).collect::<Vec<_>>().join("; "))?;
        for (schema, source) in &self.schemas {
            write_tables(f, schema, source)?;
        }
        for (engine, costs) in self.schemas.values().take(1).flat_map(|it| &it.costs) {
            let (startup, millions) = (costs.startup * 1e3, |seconds: f64| 1e-6 / seconds);
            let [scan, join, aggregate] =
                [costs.scan_row, costs.join_row, costs.aggregate_row].map(millions);
            writeln!(
                f,
                "  speed of {engine}: starts in {startup:.1} ms; million rows a second: \
                 scan {scan:.1}, join {join:.1}, aggregate {aggregate:.1}"
            )?;
        }
        let mut notes = self.unused_copies.iter().cloned().chain(self.unoffered());
        notes.try_for_each(|why| writeln!(f, "  note: {why}"))
    }
}

impl SourceReport {
    /// A sentence on the engine's other schemas, if it has any.
    pub fn unoffered(&self) -> Option<String> {
        let unoffered = self.schemas.values().find_map(|it| it.unoffered.as_ref())?;
        let names = unoffered.schemas.keys().take(MAX_NAMED).map(|name| format!("{name:?}"));
        let rest = if unoffered.schemas.len() > MAX_NAMED { " and more" } else { "" };
        Some(format!(
            "engine {:?} has other schemas, which `schemas` can add: {}{rest}",
            unoffered.engine,
            names.collect::<Vec<_>>().join(", ")
        ))
    }
}

fn write_tables(f: &mut fmt::Formatter<'_>, schema: &str, source: &Source) -> fmt::Result {
    for (name, table) in &source.tables {
        let columns = count(table.columns().len(), "column");
        let rows = count(table.authority.table.rows as usize, "row");
        let engines: Vec<_> = table.copies().map(|copy| copy.engine.as_str()).collect();
        writeln!(f, "  {schema}.{name}: {columns}, about {rows}, in {}", engines.join(", "))?;
    }
    let mut unreadable = source.unreadable.iter();
    unreadable.try_for_each(|(name, why)| writeln!(f, "  {schema}.{name}: FAILED: {why}"))
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
