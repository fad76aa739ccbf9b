//! Sends out the resolver's state, each part only when it has changed.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::watch;
use tributary_catalog::{Catalog, Rules};
use tributary_federation::{AdmissionQueues, Federation};

use super::engine::EngineSlot;
use super::materialization::MaterializationSlot;
use super::source::{SourceHealth, SourceSlot};
use crate::report::{Report, RuleReport, State};

#[derive(Clone, Default)]
pub(crate) struct Output {
    pub(crate) federation: watch::Sender<Arc<Federation>>,
    pub(crate) report: watch::Sender<Arc<Report>>,
    pub(crate) health: watch::Sender<Vec<SourceHealth>>,
    pub(crate) progress: watch::Sender<Progress>,
    pub(crate) has_begun: watch::Sender<bool>,
}

/// The progress of the first discovery of every resource.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Progress {
    /// An engine that has answered is describing its tables.
    #[default]
    Discovering,
    /// Only engines that have not answered yet are left.
    Connecting,
    Settled,
}

/// The parts of the resolver's state that the output is made from.
pub(super) struct Resolved<'a> {
    pub(super) engines: &'a BTreeMap<String, EngineSlot>,
    pub(super) sources: &'a mut BTreeMap<String, SourceSlot>,
    pub(super) materializations: &'a BTreeMap<String, MaterializationSlot>,
    pub(super) rules: &'a Rules,
    pub(super) rule_reports: &'a BTreeMap<(String, String), RuleReport>,
    pub(super) queues: &'a Arc<AdmissionQueues>,
}

impl Output {
    pub(super) fn send(&self, resolved: Resolved<'_>) {
        let sources = resolved.sources.iter_mut().map(|(name, slot)| (name.clone(), slot.report()));
        let sources = sources.collect();
        let engines = resolved.engines.iter().map(|(name, slot)| (name.clone(), slot.report()));
        let copies = || resolved.materializations.iter().map(|(name, slot)| (name.clone(), slot));
        let report = Report {
            engines: engines.collect(),
            sources,
            rules: resolved.rule_reports.clone(),
            materializations: copies().map(|(name, slot)| (name, slot.report.clone())).collect(),
        };

        let (old_report, old) = (self.report.borrow().clone(), self.federation.borrow().clone());
        let same_sources =
            are_same(&report.sources, &old_report.sources, |a, b| Arc::ptr_eq(a, b) || a == b);
        let slots = || resolved.engines.iter().map(|(name, slot)| (name.clone(), slot));
        let schemas = || report.sources.values().flat_map(|it| &it.schemas);
        let measured = |name: &str| schemas().find_map(|(_, it)| it.costs.get(name)).copied();
        let engines = slots()
            .map(|(name, slot)| (name.clone(), slot.catalog_entry(measured(&name))))
            .chain(copies().filter_map(|(name, slot)| Some((name, slot.engine_entry()?))))
            .collect();
        let stores = || copies().filter_map(|(name, slot)| Some((name, slot.store.as_ref()?)));
        let connectors = slots()
            .map(|(name, slot)| (name, slot.connector.clone()))
            .chain(stores().map(|(name, store)| (name, Ok(Arc::clone(&store.connector)))))
            .collect();
        let materializations = copies()
            .filter_map(|(name, slot)| Some((name, slot.catalog_entry(&report.sources)?)))
            .collect();
        let same_connectors = are_same(&connectors, &old.connectors, |a, b| match (a, b) {
            (Ok(a), Ok(b)) => Arc::ptr_eq(a, b),
            (Err(a), Err(b)) => a.message == b.message,
            _ => false,
        });

        let same_rules = *resolved.rules == old.catalog.rules
            && materializations == old.catalog.materializations;
        if !same_sources || !same_connectors || !same_rules || engines != old.catalog.engines {
            let sources = schemas().map(|(name, it)| (name.clone(), it.clone())).collect();
            let rules = resolved.rules.clone();
            let catalog = Arc::new(Catalog { engines, sources, rules, materializations });
            let stores = stores().map(|(name, store)| (name, Arc::clone(&store.reader))).collect();
            let queues = Arc::clone(resolved.queues);
            let health = slots().filter_map(|(name, slot)| Some((name, slot.health.clone()?)));
            let federation =
                Federation { catalog, connectors, health: health.collect(), stores, queues };
            self.federation.send_replace(Arc::new(federation));
        }
        // Store the report even if it is equal, so that the next comparison can be of pointers.
        let has_changed = !same_sources
            || report.engines != old_report.engines
            || report.rules != old_report.rules
            || report.materializations != old_report.materializations;
        self.report.send_if_modified(|kept| {
            *kept = Arc::new(report);
            has_changed
        });
        self.health.send_replace(resolved.sources.values().map(|slot| slot.health()).collect());
        self.progress.send_replace(progress(&resolved));
        self.has_begun.send_replace(true);
    }
}

fn are_same<T>(
    a: &BTreeMap<String, T>,
    b: &BTreeMap<String, T>,
    same: impl Fn(&T, &T) -> bool,
) -> bool {
    a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| same(a, b))
}

fn progress(resolved: &Resolved<'_>) -> Progress {
    let engines = resolved.engines.iter().filter_map(|(name, engine)| {
        let job = engine.job.as_ref()?;
        let mut copies = resolved.sources.values().filter_map(|source| source.copy(name));
        let is_pending = copies.any(|copy| copy.state == State::Pending);
        match engine.state {
            State::Pending if !job.has_answered => Some(Progress::Connecting),
            _ => is_pending.then_some(Progress::Discovering),
        }
    });
    engines.min().unwrap_or(Progress::Settled)
}
