//! One DataSource: what each of its engines last said, and when to ask again.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tributary_catalog::Costs;
use tributary_crds::{DataSourceSpec, EngineRef, Freshness};

use super::engine::EngineSlot;
use super::merge::{Holdings, merge, unmerge};
use super::survey::{Findings, Marks, Questions, without_lagging};
use super::visit::{Errand, Waiter};
use crate::manifests::{Declared, schema_name};
use crate::published::Announced;
use crate::report::{Problem, SourceReport, State};
use crate::selection::Selection;

const MEASURED_AGAIN_AFTER: Duration = Duration::from_secs(600);

pub(super) struct SourceSlot {
    name: String,
    pub(super) declared: Declared<DataSourceSpec>,
    pub(super) basis: String,
    /// The publication that the copies were last filled from.
    adopted: Option<Announced>,
    selection: Selection,
    /// The authority first.
    pub(super) copies: Vec<CopySlot>,
    /// `None` once anything that it was made from has changed.
    report: Option<Arc<SourceReport>>,
}

/// The DataSource as one engine holds it.
#[derive(Default)]
pub(super) struct CopySlot {
    pub(super) engine: EngineRef,
    pub(super) state: State,
    /// The last good answer, which outlives a failure.
    pub(super) holdings: Option<Holdings>,
    marks: Marks,
    costs: Option<Costs>,
    pub(super) measured_at: Option<Instant>,
    pub(super) answered_at: Option<Instant>,
    pub(super) due: Option<Instant>,
    pub(super) failures: u32,
    pub(super) waiters: Vec<Waiter>,
}

/// What changes about a DataSource with every visit, and so has no place in its report.
#[derive(Clone)]
pub(crate) struct Vitals {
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
            let mut holdings = same.and_then(|copy| copy.holdings.take());
            holdings.iter_mut().for_each(|held| held.retain(|name, _| selection.offers(name)));
            CopySlot { engine, holdings, ..CopySlot::default() }
        };
        let copies = spec.engines.into_iter().map(copy).collect();
        Self {
            name: name.to_owned(),
            declared: declared.clone(),
            basis: String::new(),
            adopted: None,
            selection,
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

    pub(super) fn touch(&mut self) {
        self.report = None;
    }

    /// Takes the copy off the schedule, for a visit that starts now.
    pub(super) fn errand(&mut self, engine: &str) -> Option<Errand> {
        let (source, selection) = (self.name.clone(), self.selection.clone());
        let (has_rivals, freshness) = (self.copies.len() > 1, self.freshness());
        let copy = self.copy_mut(engine)?;
        copy.due = None;
        let costs = copy.measured_at.is_none_or(|at| at.elapsed() > MEASURED_AGAIN_AFTER);
        let questions =
            if has_rivals { Questions { costs, freshness } } else { Questions::default() };
        let waiters = std::mem::take(&mut copy.waiters);
        Some(Errand { source, engine: copy.engine.clone(), selection, questions, waiters })
    }

    fn freshness(&self) -> Freshness {
        self.declared.spec.as_ref().ok().and_then(|it| it.freshness.clone()).unwrap_or_default()
    }

    pub(super) fn take_in(&mut self, engine: &str, Findings { holdings, marks, costs }: Findings) {
        // A copy that was asked before the authority moved on would only seem to lag.
        if let Some((authority, replicas)) = self.copies.split_first_mut()
            && authority.engine.name == engine
            && !authority.marks.is_empty()
            && authority.marks != marks
        {
            let ready = replicas.iter_mut().filter(|copy| copy.state == State::Ready);
            ready.for_each(|copy| copy.due = copy.due.and(Some(Instant::now())));
        }
        let Some(copy) = self.copy_mut(engine) else { return };
        (copy.holdings, copy.marks, copy.answered_at) =
            (Some(holdings), marks, Some(Instant::now()));
        if costs.is_some() {
            (copy.costs, copy.measured_at) = (costs, Some(Instant::now()));
        }
    }

    /// Takes the operator's word for what the engines hold, until a refresh or the next publication.
    /// One made before the resources last changed only lists tables where none are known.
    pub(super) fn adopt(&mut self, announced: &Announced, engines: &BTreeMap<String, EngineSlot>) {
        let is_current = announced.schema.basis == self.basis;
        if is_current && self.adopted.as_ref() == Some(announced) {
            return;
        }
        self.copies.iter_mut().for_each(|copy| copy.answered_at = None);
        self.adopted = is_current.then(|| announced.clone());
        for (position, copy) in self.copies.iter_mut().enumerate() {
            let Some(engine) = engines.get(&copy.engine.name) else { continue };
            if is_current || copy.holdings.is_none() {
                let mut holdings = unmerge(&announced.schema.source, &copy.engine.name);
                holdings.retain(|name, _| self.selection.offers(name));
                (copy.holdings, copy.marks) = (Some(holdings), Marks::new());
                copy.costs = announced.schema.source.costs.get(&copy.engine.name).copied();
                copy.measured_at = copy.costs.map(|_| Instant::now());
            }
            if is_current && engine.connector.is_ok() {
                let fault = announced.fault.as_ref().filter(|_| position == 0);
                let failed = |message| State::Failed(Problem::new("Unavailable", message));
                copy.state = fault.map_or(State::Ready, failed);
                copy.due.take_if(|_| copy.waiters.is_empty());
            }
        }
    }

    pub(super) fn vitals(&self) -> Vitals {
        let authority = self.copies.first();
        Vitals {
            source: self.name.clone(),
            is_up: authority.is_some_and(|it| it.state == State::Ready),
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
        let basis = self.basis.clone();
        let Some((authority, replicas)) = self.copies.split_first() else {
            let state = self.declared.valid().err().map(State::Failed).unwrap_or_default();
            return SourceReport { basis, state, ..SourceReport::default() };
        };
        let schema = schema_name(&self.name);
        let ready = replicas.iter().filter(|copy| copy.state == State::Ready);
        let freshness = self.freshness();
        let fresh = ready.filter_map(|copy| {
            let (engine, held) = copy.held()?;
            Some((engine, without_lagging(held.clone(), &copy.marks, &authority.marks, &freshness)))
        });
        let fresh: Vec<_> = fresh.collect();
        let ready: Vec<_> = fresh.iter().map(|(engine, held)| (*engine, held)).collect();
        let (mut source, mut unused_copies) =
            authority.held().map(|held| merge(&schema, held, &ready)).unwrap_or_default();
        for copy in replicas {
            if let State::Failed(problem) = &copy.state {
                let engine = &copy.engine.name;
                unused_copies.push(format!("engine {engine:?} is not used: {}", problem.message));
            }
        }
        let is_unknown =
            |name: &&String| authority.holdings.as_ref().is_some_and(|it| !it.contains_key(*name));
        let unknown = freshness.columns.keys().filter(is_unknown);
        unused_copies
            .extend(unknown.map(|name| format!("freshness.columns names no table: {name:?}")));
        let measured = |copy: &CopySlot| Some((copy.engine.name.clone(), copy.costs?));
        source.costs = self.copies.iter().filter_map(measured).collect();
        source.fault = match &authority.state {
            State::Ready => None,
            State::Failed(problem) => Some(problem.message.clone()),
            State::Pending => {
                Some(format!("engine {:?} has not answered yet", authority.engine.name))
            }
        };
        SourceReport {
            basis,
            schema: Some(schema),
            state: authority.state.clone(),
            source,
            unused_copies,
        }
    }
}

impl CopySlot {
    fn held(&self) -> Option<(&str, &Holdings)> {
        Some((&self.engine.name, self.holdings.as_ref()?))
    }
}
