//! One DataSource: the tables that each of its engines last reported, and when to refresh them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tributary_catalog::{Costs, Source, Unoffered};
use tributary_crds::{DataSourceSpec, EngineRef, Freshness};

use super::engine::EngineSlot;
use super::job::{RefreshRequest, Waiter};
use super::merge::{EngineSchemas, unmerge};
use super::refresh::RefreshLimit;
use super::schemas::merge_schemas;
use super::survey::{DiscoveryResult, SurveyPlan, Watermarks};
use crate::manifests::{Declared, is_reserved, schema_name};
use crate::published::PublishedState;
use crate::report::{Problem, SourceReport, State};
use crate::selection::Selection;

const MEASURE_INTERVAL: Duration = Duration::from_secs(600);

pub(super) struct SourceSlot {
    name: String,
    pub(super) declared: Declared<DataSourceSpec>,
    pub(super) revisions: String,
    /// The publication that the copies were last filled from.
    adopted: Option<PublishedState>,
    selection: Selection,
    /// The names that `schemas` would make but cannot have, each with the reason.
    refused: BTreeMap<String, String>,
    /// One for each engine. The first is the authority, and the others are replicas.
    pub(super) copies: Vec<CopySlot>,
    /// The cached report. `None` once any of its inputs has changed.
    report: Option<Arc<SourceReport>>,
}

/// The DataSource as one engine holds it.
#[derive(Default)]
pub(super) struct CopySlot {
    pub(super) engine: EngineRef,
    /// What discovery found.
    pub(super) state: State,
    /// Why the engine is down. It passes without another discovery.
    outage: Option<Problem>,
    /// The tables from the last job that succeeded. They are kept when a later job fails.
    pub(super) schemas: Option<EngineSchemas>,
    /// By SQL schema.
    pub(super) watermarks: BTreeMap<String, Watermarks>,
    pub(super) unoffered: Option<Arc<Unoffered>>,
    costs: Option<Costs>,
    pub(super) measured_at: Option<Instant>,
    pub(super) answered_at: Option<Instant>,
    pub(super) due: Option<Instant>,
    pub(super) failures: u32,
    pub(super) waiters: Vec<Waiter>,
    pub(super) refreshes: RefreshLimit,
}

/// A DataSource's state for metrics. It changes with every job, so it is kept out of the report.
#[derive(Clone)]
pub(crate) struct SourceHealth {
    pub(crate) source: String,
    pub(crate) is_up: bool,
    pub(crate) discovered_at: Option<Instant>,
    pub(crate) refresh_interval: Duration,
}

impl SourceSlot {
    /// The tables of `previous` stay listed until the new ones are known.
    pub(super) fn new(
        name: &str,
        declared: &Declared<DataSourceSpec>,
        previous: Option<Self>,
    ) -> Self {
        let spec = declared.spec.clone().unwrap_or_default();
        let selection = Selection::new(&spec).unwrap_or_default();
        let mut old = previous.map(|previous| previous.copies).unwrap_or_default();
        let copy = |engine: EngineRef| {
            let same = old.iter_mut().find(|copy| copy.engine == engine);
            let schemas = same.and_then(|copy| copy.schemas.take());
            let schemas = schemas.map(|it| still_offered(it, name, &selection));
            CopySlot { engine, schemas, ..CopySlot::default() }
        };
        let copies = spec.engines.into_iter().map(copy).collect();
        Self {
            name: name.to_owned(),
            declared: declared.clone(),
            revisions: String::new(),
            adopted: None,
            selection,
            refused: BTreeMap::new(),
            copies,
            report: None,
        }
    }

    pub(super) fn copy(&self, engine: &str) -> Option<&CopySlot> {
        self.copies.iter().find(|copy| copy.engine.name == engine)
    }

    pub(super) fn copy_mut(&mut self, engine: &str) -> Option<&mut CopySlot> {
        self.copies.iter_mut().find(|copy| copy.engine.name == engine)
    }

    pub(super) fn invalidate_report(&mut self) {
        self.report = None;
    }

    pub(super) fn note_outages(&mut self, engines: &BTreeMap<String, EngineSlot>) {
        for copy in &mut self.copies {
            let outage = engines.get(&copy.engine.name).and_then(EngineSlot::outage);
            if std::mem::replace(&mut copy.outage, outage) != copy.outage {
                self.report = None;
            }
        }
    }

    /// Claims the names that `schemas` makes. `owners` has each name that is taken, with its
    /// DataSource.
    pub(super) fn claim_schemas(&mut self, owners: &mut BTreeMap<String, String>) {
        let known = self.copies.first().and_then(|it| it.schemas.as_ref());
        let refused = known.into_iter().flatten().filter_map(|(schema, _)| {
            let why = match owners.entry(schema.clone()).or_insert_with(|| self.name.clone()) {
                _ if is_reserved(schema) => "is reserved".to_owned(),
                owner if *owner != self.name => format!("belongs to DataSource {owner:?}"),
                _ => return None,
            };
            Some((schema.clone(), why))
        });
        let refused = refused.collect();
        if std::mem::replace(&mut self.refused, refused) != self.refused {
            self.report = None;
        }
    }

    /// Takes the copy off the schedule, and returns the request for a job that starts now.
    pub(super) fn take_request(&mut self, engine: &str) -> Option<RefreshRequest> {
        let (source, selection) = (self.name.clone(), self.selection.clone());
        let (has_replicas, freshness) = (self.copies.len() > 1, self.freshness());
        let copy = self.copy_mut(engine)?;
        copy.due = None;
        copy.refreshes.begin();
        let costs = copy.measured_at.is_none_or(|at| at.elapsed() > MEASURE_INTERVAL);
        let survey =
            if has_replicas { SurveyPlan { costs, freshness } } else { SurveyPlan::default() };
        let waiters = std::mem::take(&mut copy.waiters);
        Some(RefreshRequest { source, engine: copy.engine.clone(), selection, survey, waiters })
    }

    fn freshness(&self) -> Freshness {
        self.declared.spec.as_ref().ok().and_then(|it| it.freshness.clone()).unwrap_or_default()
    }

    pub(super) fn store_result(
        &mut self,
        engine: &str,
        DiscoveryResult { schemas, watermarks, costs, unoffered }: DiscoveryResult,
    ) {
        // When the authority's watermarks advance, read the replicas' again: old ones would seem to
        // lag.
        if let Some((authority, replicas)) = self.copies.split_first_mut()
            && authority.engine.name == engine
            && !authority.watermarks.is_empty()
            && authority.watermarks != watermarks
        {
            let ready = replicas.iter_mut().filter(|copy| copy.state == State::Ready);
            ready.for_each(|copy| copy.due = copy.due.and(Some(Instant::now())));
        }
        let Some(copy) = self.copy_mut(engine) else { return };
        (copy.schemas, copy.watermarks, copy.answered_at) =
            (Some(schemas), watermarks, Some(Instant::now()));
        copy.unoffered = unoffered.map(Arc::new);
        if costs.is_some() {
            (copy.costs, copy.measured_at) = (costs, Some(Instant::now()));
        }
    }

    /// Uses the tables that the operator published, until a refresh or the next publication.
    /// A publication that is older than the resources only fills copies that have no tables yet.
    pub(super) fn adopt(
        &mut self,
        published: &PublishedState,
        engines: &BTreeMap<String, EngineSlot>,
    ) {
        let is_current = published.schema.revisions == self.revisions;
        if is_current && self.adopted.as_ref() == Some(published) {
            return;
        }
        self.copies.iter_mut().for_each(|copy| copy.answered_at = None);
        self.adopted = is_current.then(|| published.clone());
        for (position, copy) in self.copies.iter_mut().enumerate() {
            let Some(engine) = engines.get(&copy.engine.name) else { continue };
            if is_current || copy.schemas.is_none() {
                let sources = || published.schema.sources(&self.name);
                let held = sources().map(|(name, it)| (name, unmerge(it, &copy.engine.name)));
                copy.schemas = Some(still_offered(held.collect(), &self.name, &self.selection));
                copy.watermarks.clear();
                copy.unoffered = sources().find_map(|(_, it)| it.unoffered.clone());
                copy.costs = sources().find_map(|(_, it)| it.costs.get(&copy.engine.name).copied());
                copy.measured_at = copy.costs.map(|_| Instant::now());
            }
            if is_current && engine.connector.is_ok() {
                let fault = published.fault.as_ref().filter(|_| position == 0);
                let failed = |message| State::Failed(Problem::new("Unavailable", message));
                copy.state = fault.map_or(State::Ready, failed);
                copy.due.take_if(|_| copy.waiters.is_empty());
            }
        }
    }

    pub(super) fn health(&self) -> SourceHealth {
        let authority = self.copies.first();
        SourceHealth {
            source: self.name.clone(),
            is_up: authority.is_some_and(|it| it.shown_state() == State::Ready),
            discovered_at: authority.and_then(|it| it.answered_at),
            refresh_interval: self
                .declared
                .spec
                .as_ref()
                .map_or(Duration::ZERO, |it| it.refresh_interval()),
        }
    }

    pub(super) fn report(&mut self) -> Arc<SourceReport> {
        let report = self.report.take().unwrap_or_else(|| Arc::new(self.merged()));
        self.report.insert(report).clone()
    }

    fn merged(&self) -> SourceReport {
        let revisions = self.revisions.clone();
        let Some((authority, replicas)) = self.copies.split_first() else {
            let state = self.declared.valid().err().map(State::Failed).unwrap_or_default();
            return SourceReport { revisions, state, ..SourceReport::default() };
        };
        let (mut schemas, mut unused_copies) =
            merge_schemas(authority, replicas, &self.freshness());
        for (schema, why) in &self.refused {
            schemas.remove(schema);
            unused_copies.push(format!("the schema {schema} is left out, since its name {why}"));
        }
        // Even with no tables there is a schema, through which users learn of a fault.
        let own = schema_name(&self.name);
        if schemas.is_empty() {
            schemas.insert(own.clone(), Source::default());
        }
        let state = authority.shown_state();
        let fault = match &state {
            State::Ready => None,
            State::Failed(problem) => Some(problem.message.clone()),
            State::Pending => {
                Some(format!("engine {:?} has not answered yet", authority.engine.name))
            }
        };
        let measured = |copy: &CopySlot| Some((copy.engine.name.clone(), copy.costs?));
        let mut unoffered = authority.unoffered.clone();
        for source in schemas.values_mut() {
            source.costs = self.copies.iter().filter_map(measured).collect();
            (source.resource, source.fault) = (self.name.clone(), fault.clone());
            source.unoffered = unoffered.take();
        }
        let schema = Some(if self.selection.has_own_schema() { own } else { own + "_*" });
        SourceReport { revisions, schema, state, schemas, unused_copies }
    }
}

/// What `selection` offers of the tables that were found for another spec of the DataSource.
fn still_offered(mut schemas: EngineSchemas, source: &str, selection: &Selection) -> EngineSchemas {
    schemas.retain(|schema, tables| {
        tables.retain(|name, _| selection.offers(name));
        if *schema == schema_name(source) {
            return selection.has_own_schema();
        }
        let theirs = tables.values().flatten().find_map(|table| table.namespace.as_ref());
        theirs.map_or(selection.chooses_schemas(), |theirs| selection.offers_schema(theirs))
    });
    schemas
}

impl CopySlot {
    pub(super) fn shown_state(&self) -> State {
        self.outage.clone().map_or_else(|| self.state.clone(), State::Failed)
    }
}
