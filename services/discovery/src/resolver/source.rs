//! One DataSource: what each of its engines last said, and when to ask again.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::time::Instant;
use tributary_crds::{DataSourceSpec, EngineRef};

use super::engine::EngineSlot;
use super::merge::{Holdings, merge, unmerge};
use super::visit::Errand;
use super::{Selection, Waiter};
use crate::manifests::{Announced, Declared, schema_name};
use crate::{Problem, SourceReport, State};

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
    pub(super) due: Option<Instant>,
    pub(super) failures: u32,
    pub(super) waiters: Vec<Waiter>,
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
        let copy = self.copy_mut(engine)?;
        copy.due = None;
        let waiters = std::mem::take(&mut copy.waiters);
        Some(Errand { source, engine: copy.engine.clone(), selection, waiters })
    }

    /// Takes the operator's word for what the engines hold, until a refresh or the next publication.
    /// One made before the resources last changed only lists tables where none are known.
    pub(super) fn adopt(&mut self, announced: &Announced, engines: &BTreeMap<String, EngineSlot>) {
        let is_current = announced.schema.basis == self.basis;
        if is_current && self.adopted.as_ref() == Some(announced) {
            return;
        }
        self.adopted = is_current.then(|| announced.clone());
        for (position, copy) in self.copies.iter_mut().enumerate() {
            let Some(engine) = engines.get(&copy.engine.name) else { continue };
            if is_current || copy.holdings.is_none() {
                let mut holdings = unmerge(&announced.schema.source, &copy.engine.name);
                holdings.retain(|name, _| self.selection.offers(name));
                copy.holdings = Some(holdings);
            }
            if is_current && engine.connector.is_ok() {
                let fault = announced.fault.as_ref().filter(|_| position == 0);
                let failed = |message| State::Failed(Problem::new("Unavailable", message));
                copy.state = fault.map_or(State::Ready, failed);
                copy.due.take_if(|_| copy.waiters.is_empty());
            }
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
        let ready: Vec<_> = ready.filter_map(CopySlot::held).collect();
        let (mut source, mut unused_copies) =
            authority.held().map(|held| merge(&schema, held, &ready)).unwrap_or_default();
        for copy in replicas {
            if let State::Failed(problem) = &copy.state {
                let engine = &copy.engine.name;
                unused_copies.push(format!("engine {engine:?} is not used: {}", problem.message));
            }
        }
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
