//! The task that applies manifests, starts discovery jobs and records their results.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, mpsc, watch};
use tokio::time::Instant;
use tributary_catalog::Rules;
use tributary_federation::{AdmissionQueues, Health};

use super::engine::{Change, EngineSlot, retry_delay};
use super::job::{DiscoveryJob, JobEvent, JobResult, Waiter};
use super::materialization::MaterializationSlot;
use super::output::{Output, Resolved};
use super::refresh::RefreshReason;
use super::schedule::Schedule;
use super::source::SourceSlot;
use super::survey::DiscoveryResult;
use crate::manifests::{Manifests, did_you_mean, schema_name};
use crate::report::{Problem, RuleReport, State};

/// A DataSource to discover again, and the caller that waits for it.
pub(crate) type RefreshCommand = (String, RefreshReason, Waiter);

/// Caps a `refreshInterval`, so that adding it to an `Instant` cannot overflow.
const MAX_DELAY: Duration = Duration::from_secs(365 * 24 * 3600);

const HEALTH_INTERVAL: Duration = Duration::from_secs(15);
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Resolver {
    schedule: Schedule,
    engines: BTreeMap<String, EngineSlot>,
    sources: BTreeMap<String, SourceSlot>,
    materializations: BTreeMap<String, MaterializationSlot>,
    queues: Arc<AdmissionQueues>,
    /// Notified when an engine goes down or comes back.
    outages: Arc<Notify>,
    rules: Rules,
    rule_reports: BTreeMap<(String, String), RuleReport>,
    jobs_started: u64,
    /// Waiters whose refresh has ended. They are dropped once its result is in the output.
    finished_waiters: Vec<Waiter>,
}

impl Resolver {
    pub(crate) fn new(schedule: Schedule) -> Self {
        let (engines, sources, materializations) = Default::default();
        Self {
            schedule,
            engines,
            sources,
            materializations,
            queues: Arc::default(),
            outages: Arc::default(),
            rules: Rules::default(),
            rule_reports: BTreeMap::new(),
            jobs_started: 0,
            finished_waiters: Vec::new(),
        }
    }

    /// Runs until every sender of `commands` is gone.
    pub(crate) async fn run(
        mut self,
        mut manifests: watch::Receiver<Arc<Manifests>>,
        mut commands: mpsc::UnboundedReceiver<RefreshCommand>,
        output: Output,
    ) {
        let (sender, mut events) = mpsc::unbounded_channel();
        let first = manifests.borrow_and_update().clone();
        self.apply(&first);
        loop {
            let next = self.start_jobs(&sender);
            self.sources.values_mut().for_each(|source| source.note_outages(&self.engines));
            self.assign_schemas();
            output.send(Resolved {
                engines: &self.engines,
                sources: &mut self.sources,
                materializations: &self.materializations,
                rules: &self.rules,
                rule_reports: &self.rule_reports,
                queues: &self.queues,
            });
            self.finished_waiters.clear();
            tokio::select! {
                command = commands.recv() => match command {
                    Some((source, reason, waiter)) => self.schedule_refresh(&source, reason, &waiter),
                    None => return,
                },
                Ok(()) = manifests.changed() => {
                    let changed = manifests.borrow_and_update().clone();
                    self.apply(&changed);
                }
                Some(event) = events.recv() => self.handle_event(event),
                () = self.outages.notified() => {}
                () = tokio::time::sleep_until(next) => {}
            }
        }
    }

    fn apply(&mut self, manifests: &Manifests) {
        self.rules = manifests.rules();
        self.rule_reports = manifests.rule_reports();
        let changes = self.apply_engines(manifests);
        self.apply_sources(manifests, &changes);
        let (mut old, is_worker) =
            (std::mem::take(&mut self.materializations), self.schedule == Schedule::Never);
        for (name, declared) in &manifests.materializations {
            let slot =
                MaterializationSlot::update(name, declared, manifests, old.remove(name), is_worker);
            self.materializations.insert(name.clone(), slot);
        }
    }

    fn apply_engines<'a>(&mut self, manifests: &'a Manifests) -> BTreeMap<&'a String, Change> {
        let mut changes = BTreeMap::new();
        let mut old = std::mem::take(&mut self.engines);
        for (name, declared) in &manifests.engines {
            let queue = (self.schedule != Schedule::Never).then(|| self.queues.of(name));
            let outages = Arc::clone(&self.outages);
            let monitor = |connector| Health::start(name, connector, queue, outages);
            let (mut slot, change) =
                EngineSlot::update(name, declared, manifests, old.remove(name), monitor);
            if change != Change::None {
                slot.probe_at = self.schedule.probe(Duration::ZERO);
            }
            if let Some(version) = manifests.versions.get(name) {
                slot.version.clone_from(version);
            }
            changes.insert(name, change);
            self.engines.insert(name.clone(), slot);
        }
        changes
    }

    fn apply_sources(&mut self, manifests: &Manifests, changes: &BTreeMap<&String, Change>) {
        let mut old = std::mem::take(&mut self.sources);
        for (name, declared) in &manifests.sources {
            let (mut slot, is_new) = match old.remove(name) {
                Some(slot) if slot.declared.spec == declared.spec => (slot, false),
                previous => (SourceSlot::new(name, declared, previous), true),
            };
            slot.declared = declared.clone();
            slot.revisions = manifests.revisions(declared);
            slot.invalidate_report();
            for (position, copy) in slot.copies.iter_mut().enumerate() {
                let wanted = &copy.engine.name;
                let Some(engine) = self.engines.get_mut(wanted) else {
                    let hint = did_you_mean(wanted, manifests.engines.keys());
                    let fault = format!(
                        "spec.engines[{position}].name: there is no QueryEngine {wanted:?}{hint}"
                    );
                    let problem =
                        Problem::new("EngineMissing", declared.origin.error_message(fault));
                    (copy.state, copy.schemas) = (State::Failed(problem), None);
                    copy.waiters.clear();
                    continue;
                };
                let change = if is_new { Change::Settings } else { changes[wanted] };
                if let Some(problem) = engine.refusal() {
                    copy.state = State::Failed(problem);
                    copy.waiters.clear();
                } else if change != Change::None {
                    // Cancel a running job, which was started with the DataSource's old spec.
                    engine.job.take_if(|job| job.source.as_ref() == Some(name));
                    copy.due = copy.due.into_iter().chain(self.schedule.first_job_at()).min();
                    copy.measured_at = None;
                    if change == Change::Settings || copy.state != State::Ready {
                        copy.state = State::Pending;
                    }
                }
            }
            if let Some(published) = manifests.published.get(name) {
                slot.adopt(published, &self.engines);
            }
            self.sources.insert(name.clone(), slot);
        }
    }

    /// A DataSource's own name outranks one that another's `schemas` makes. Between two of those,
    /// `a-b` with `c` outranks `a` with `b_c`.
    fn assign_schemas(&mut self) {
        let mut owners = self.sources.keys().map(|it| (schema_name(it), it.clone())).collect();
        self.sources.values_mut().rev().for_each(|source| source.claim_schemas(&mut owners));
    }

    fn schedule_refresh(&mut self, source: &str, reason: RefreshReason, waiter: &Waiter) {
        let Some(source) = self.sources.get_mut(source) else { return };
        for (position, copy) in source.copies.iter_mut().enumerate() {
            if self.engines.get(&copy.engine.name).is_some_and(|engine| engine.connector.is_ok())
                && let Some(due) = copy.refreshes.request(reason)
            {
                copy.due = copy.due.into_iter().chain([due]).min();
                // A replica that is down is not worth waiting for.
                if position == 0 || copy.state == State::Ready {
                    copy.waiters.retain(|waiter| !waiter.is_closed());
                    copy.waiters.push(waiter.clone());
                }
            }
        }
    }

    /// Starts the most overdue job of each idle engine. Returns the time at which the next is due.
    fn start_jobs(&mut self, events: &mpsc::UnboundedSender<JobEvent>) -> Instant {
        let now = Instant::now();
        let mut next = now + MAX_DELAY;
        for (name, engine) in &mut self.engines {
            let (Ok(connector), None) = (&engine.connector, &engine.job) else { continue };
            let due = self.sources.values_mut().filter_map(|s| Some((s.copy(name)?.due?, s)));
            let request = match due.min_by_key(|(due, _)| *due) {
                Some((due, source)) if due <= now => source.take_request(name),
                _ if engine.probe_at.is_some_and(|due| due <= now) => None,
                later => {
                    let times = later.map(|(due, _)| due).into_iter().chain(engine.probe_at);
                    next = times.fold(next, Instant::min);
                    continue;
                }
            };
            self.jobs_started += 1;
            let (id, connector) = (self.jobs_started, connector.clone());
            let queue = self.queues.of(name);
            engine.job = Some(DiscoveryJob::start(
                id,
                name.clone(),
                connector,
                queue,
                request,
                events.clone(),
            ));
        }
        next
    }

    fn handle_event(&mut self, JobEvent { engine: name, job: id, result }: JobEvent) {
        let Some(engine) = self.engines.get_mut(&name) else { return };
        let Some(mut job) = engine.job.take_if(|job| job.id == id) else { return };
        match result {
            JobResult::Version(Ok(version)) => {
                (engine.state, engine.version) = (State::Ready, version);
                engine.failures = 0;
                let health =
                    (self.schedule == Schedule::WithHealthChecks).then_some(HEALTH_INTERVAL);
                let sweep = engine.staging().map(|it| it.lifetime.min(SWEEP_INTERVAL));
                engine.probe_at =
                    health.into_iter().chain(sweep).min().and_then(|it| self.schedule.probe(it));
                job.has_answered = true;
                engine.job = job.source.is_some().then_some(job);
                return;
            }
            // Fail all of the engine's DataSources now, or each would wait for the same error in
            // turn.
            JobResult::Version(Err(problem)) => {
                let delay = retry_delay(&problem, engine.failures);
                engine.failures = engine.failures.saturating_add(1);
                engine.state = State::Failed(problem.clone());
                engine.probe_at = self.schedule.probe(delay);
                for source in self.sources.keys().cloned().collect::<Vec<_>>() {
                    self.record(&source, &name, Err(problem.clone()));
                }
            }
            JobResult::Tables(outcome) => {
                let source = job.source.as_deref().unwrap_or_default();
                if let Some(copy) = self.sources.get_mut(source).and_then(|it| it.copy_mut(&name)) {
                    copy.refreshes.took = job.started_at.elapsed();
                }
                self.record(source, &name, outcome);
            }
        }
        self.finished_waiters.append(&mut job.waiters);
    }

    fn record(&mut self, name: &str, engine: &str, outcome: Result<DiscoveryResult, Problem>) {
        let Some(source) = self.sources.get_mut(name) else { return };
        let interval =
            source.declared.spec.as_ref().map_or(MAX_DELAY, |spec| spec.refresh_interval());
        let Some(copy) = source.copy_mut(engine) else { return };
        let delay = match &outcome {
            Ok(_) => interval.min(MAX_DELAY),
            Err(problem) => retry_delay(problem, copy.failures),
        };
        let due = Some(Instant::now() + delay);
        match outcome {
            Ok(discovered) => {
                if copy.failures > 0 {
                    tracing::info!(source = name, engine, "discovery works again");
                }
                (copy.state, copy.failures) = (State::Ready, 0);
                // A refresh asked for during the job may concern a change that the job missed.
                copy.due = copy.due.or(due);
                source.store_result(engine, discovered);
            }
            Err(problem) => {
                let state = State::Failed(problem.clone());
                if copy.state != state {
                    tracing::warn!(source = name, error = problem.message, "discovery failed");
                }
                (copy.state, copy.due) = (state, due);
                copy.failures = copy.failures.saturating_add(1);
                copy.refreshes.took = Duration::ZERO;
                self.finished_waiters.append(&mut copy.waiters);
            }
        }
        source.invalidate_report();
    }
}
