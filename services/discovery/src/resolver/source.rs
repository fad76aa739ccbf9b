//! One DataSource: what each of its engines last said, and when to ask again.

use std::sync::Arc;

use tokio::time::Instant;
use tributary_crds::{DataSourceSpec, EngineRef};

use super::merge::{Holdings, merge};
use super::visit::Errand;
use super::{Selection, Waiter};
use crate::manifests::{Declared, schema_name};
use crate::{SourceReport, State};

pub(super) struct SourceSlot {
    name: String,
    pub(super) declared: Declared<DataSourceSpec>,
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
        Self { name: name.to_owned(), declared: declared.clone(), selection, copies, report: None }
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

    pub(super) fn report(&mut self) -> Arc<SourceReport> {
        let report = self.report.take().unwrap_or_else(|| Arc::new(self.merged()));
        self.report.insert(report).clone()
    }

    fn merged(&self) -> SourceReport {
        let Some((authority, replicas)) = self.copies.split_first() else {
            let state = self.declared.valid().err().map(State::Failed).unwrap_or_default();
            return SourceReport { state, ..SourceReport::default() };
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
        SourceReport { schema: Some(schema), state: authority.state.clone(), source, unused_copies }
    }
}

impl CopySlot {
    fn held(&self) -> Option<(&str, &Holdings)> {
        Some((&self.engine.name, self.holdings.as_ref()?))
    }
}
