//! The state machine that owns one query.
//!
//! ```text
//! Submitted ──► Planned ──► Streaming ──► Ended
//!                ▲   │
//!                └───┘  an attempt fails, is preempted or is replanned before its first row
//! ```
//!
//! The client sees nothing before the first row, so until then the query can start again. After it,
//! a failure ends the query. All that the query has taken is in an [`Attempt`], so dropping the
//! execution in any state gives everything back.

use std::collections::BTreeMap;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::internal_datafusion_err;
use datafusion::common::runtime::SpawnedTask;
use tokio::time::Instant;
use tributary_execution::{Failure, Job, Run};
use tributary_federation::Ticket;
use tributary_ir::QueryPlan;
use tributary_optimizer::{JoinMethod, Placement, Step, explain};
use tributary_telemetry::metrics::queries::Retry;

use crate::admission::Applicant;
use crate::booster::start_boosters;
use crate::copies::{self, Copies, Reading};
use crate::error::{Error, Result};
use crate::feedback::Observer;
use crate::launcher::Launcher;
use crate::lock_watch::{GiveWay, LockWatch};
use crate::placer::Placer;
use crate::planning::Planning;
use crate::query::Query;
use crate::replan::{Replan, Replanner};
use crate::report::Measured;
use crate::result_cache::{Recording, ResultCache};
use crate::retry::{History, MEMORY_RETRY_DELAY, Remedy, remedy, row_bytes};
use crate::reused::ReusedResults;
use crate::staging::Staged;

/// How often a query may give up a working plan for a better one.
const MAX_REPLANS: usize = 3;

pub(crate) struct QueryExecution {
    launcher: Arc<Launcher>,
    placer: Arc<Placer>,
    planning: Arc<Planning>,
    /// Its options and workers change with each remedy.
    query: Query,
    submitted: SystemTime,
    /// Whether every operator counts its rows.
    is_measured: bool,
    /// What was done about each earlier failure.
    remedies: Vec<Remedy>,
    /// For EXPLAIN ANALYZE: why earlier plans were given up.
    replan_reasons: Vec<String>,
    reused: ReusedResults,
    /// It has a new ticket for each attempt.
    applicant: Applicant,
    /// When an attempt that gave way first waited for a lock.
    locked_since: Option<Instant>,
    copies: Copies,
    /// Set while the result may yet be kept.
    recording: Option<Recording>,
    state: State,
}

enum State {
    Submitted,
    Planned(Box<Placement>),
    Streaming(Box<Attempt>),
    /// The rest of an earlier run's result.
    Reusing(std::vec::IntoIter<RecordBatch>),
    /// It has figures if the query was measured and gave all its rows.
    Ended(Option<Box<Measured>>),
}

/// One try at a plan, with all that it holds. Fields are dropped in this order, since removing the
/// staged rows needs one of the run's connections.
struct Attempt {
    boosters: Vec<SpawnedTask<()>>,
    run: Option<Run>,
    staged: Staged,
    placement: Placement,
}

/// How an attempt that did not fail got on.
enum Start {
    /// `None` if the result has no rows.
    FirstBatch(Option<RecordBatch>),
    Replan(Box<Replan>),
    /// It was taken for a short query and proved long, and short ones need its connections.
    Preempted,
    GiveWay(GiveWay),
}

impl QueryExecution {
    pub(crate) fn new(launcher: Arc<Launcher>, placer: Arc<Placer>, query: Query) -> Self {
        Self {
            planning: Planning::new(Arc::clone(&launcher), Arc::clone(&placer), query.clone()),
            launcher,
            placer,
            submitted: SystemTime::now(),
            is_measured: query.profile.is_profiled,
            applicant: Applicant { is_long: false, ..Applicant::long(&query.account.user) },
            query,
            remedies: Vec::new(),
            replan_reasons: Vec::new(),
            reused: ReusedResults::default(),
            locked_since: None,
            copies: Copies::default(),
            recording: None,
            state: State::Submitted,
        }
    }

    pub(crate) fn with_cache(mut self, cache: &Arc<ResultCache>) -> Self {
        self.recording = cache.recording(&self.query, self.submitted);
        if let Some(batches) = self.recording.as_ref().and_then(Recording::recent) {
            self.state = State::Reusing(batches.into_iter());
        }
        self
    }

    /// Moves on until there is a batch to give. After an error, or `None`, the query has ended.
    pub(crate) async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            self.state = match mem::replace(&mut self.state, State::Ended(None)) {
                State::Submitted => {
                    let placement = self.first_plan().await?;
                    self.planned(placement)
                }
                State::Reusing(mut batches) => {
                    let next = batches.next();
                    self.state = State::Reusing(batches);
                    return Ok(next);
                }
                State::Planned(placement) => {
                    let mut attempt = Attempt::new(&self.query, *placement);
                    let locks = LockWatch::new(&self.query, &attempt.placement, self.locked_since);
                    let placer = Arc::clone(&self.placer);
                    let started = tokio::select! {
                        biased;
                        started = self.start_unless_preempted(&mut attempt) => started,
                        way = locks.until_in_the_way(&placer.queued) => way.map(Start::GiveWay),
                    };
                    match started {
                        Ok(Start::GiveWay(way)) => {
                            attempt.release().await;
                            State::Planned(self.give_way(way, &locks).await?.into())
                        }
                        Ok(Start::FirstBatch(batch)) => {
                            self.settle_on(&mut attempt);
                            return self.give(attempt, Ok(batch)).await;
                        }
                        Ok(Start::Replan(replan)) => {
                            attempt.release().await;
                            State::Planned(self.adopt(*replan).into())
                        }
                        Ok(Start::Preempted) => {
                            self.applicant.is_long = true;
                            self.query.profile.retrying(&self.query.id, Retry::Preempted);
                            State::Planned(attempt.release().await.into())
                        }
                        Err(Error::Failed(Failure::PageTooShort(why))) => {
                            attempt.release().await;
                            State::Planned(self.with_longer_pages(why.to_string()).await?.into())
                        }
                        Err(error) => {
                            let failed = attempt.release().await;
                            self.recover(error, &failed)?;
                            let options = self.query.options.clone();
                            let live = self.planning.over(Reading::default(), options).await?;
                            let placement = self.with_copies(live).await?;
                            self.planned(placement)
                        }
                    }
                }
                State::Streaming(mut attempt) => {
                    let next = attempt.next_batch().await;
                    return self.give(attempt, next).await;
                }
                ended @ State::Ended(_) => {
                    self.state = ended;
                    return Ok(None);
                }
            };
        }
    }

    pub(crate) async fn explain(mut self) -> Result<String> {
        let mut placement = self.first_plan().await?;
        placement.notes.extend(self.copies.notes());
        let obstacle = self.launcher.executor.obstacle(&self.query.job(&placement)).await?;
        placement.notes.extend(obstacle.as_deref().map(without_workers));
        Ok(explain(&placement, &BTreeMap::new()))
    }

    pub(crate) async fn can_deliver(mut self) -> Result<bool> {
        let placement = self.first_plan().await?;
        let job = Job { delivery: self.query.delivery, ..self.query.job(&placement) };
        Ok(!placement.stages() && self.launcher.executor.can_deliver(&job).await?)
    }

    pub(crate) async fn explain_analyze(mut self) -> Result<String> {
        self.is_measured = true;
        while self.next_batch().await?.is_some() {}
        match self.state {
            State::Ended(Some(measured)) => Ok(measured.explain(&self.query)),
            _ => Err(internal_datafusion_err!("the query ended without its figures").into()),
        }
    }

    pub(crate) async fn explain_restricted(
        mut self,
        visible: Arc<QueryPlan>,
        analyze: bool,
    ) -> Result<String> {
        let placement = self.first_plan().await?;
        let text = self.planning.explain_restricted(visible, placement.clone()).await?;
        self.state = State::Planned(placement.into());
        while analyze && self.next_batch().await?.is_some() {}
        Ok(text)
    }

    /// The current attempt's ticket.
    pub(crate) fn ticket(&self) -> Arc<Ticket> {
        Arc::clone(&self.applicant.ticket)
    }

    /// The engines that a streaming query sends statements to.
    pub(crate) fn engines(&self) -> impl Iterator<Item = &str> {
        let attempt =
            if let State::Streaming(attempt) = &self.state { Some(attempt) } else { None };
        attempt.into_iter().flat_map(|it| it.placement.remotes()).map(|(_, it)| it.engine.as_str())
    }

    async fn first_plan(&mut self) -> Result<Placement> {
        let live = self.planning.first().await?;
        self.with_copies(live).await
    }

    /// Returns `live`, or a better plan over copies, whose versions it pins.
    async fn with_copies(&mut self, live: Placement) -> Result<Placement> {
        let choice = copies::choose(&self.planning, &self.query.options, live, self.submitted);
        let (placement, copies) = Box::pin(choice).await?;
        self.query.federation = copies.pinned(&self.planning.query.federation);
        self.copies = copies;
        Ok(placement)
    }

    /// A plan need not run if the cache has its result.
    fn planned(&mut self, placement: Placement) -> State {
        let known = self.recording.as_mut().and_then(|it| {
            it.reads(self.copies.as_of(self.submitted), self.copies.revision(&placement))
        });
        known.map_or_else(|| State::Planned(placement.into()), |it| State::Reusing(it.into_iter()))
    }

    async fn start_unless_preempted(&mut self, attempt: &mut Attempt) -> Result<Start> {
        let ticket = Ticket::new(&self.query.account.user);
        // Staging rewrites the plan, which therefore cannot start again as it is.
        self.applicant.is_long |= attempt.placement.stages();
        self.applicant.ticket = Arc::clone(&ticket);
        ticket.set_preemptible(true);
        let started = tokio::select! {
            biased;
            started = self.start(attempt) => started,
            () = ticket.preempted() => Ok(Start::Preempted),
        };
        ticket.set_preemptible(false);
        started
    }

    /// Stages rows, waits for admission, and runs the plan up to its first row.
    async fn start(&mut self, attempt: &mut Attempt) -> Result<Start> {
        if self.remedies.last().is_some_and(Remedy::is_for_memory) {
            tokio::time::sleep(MEMORY_RETRY_DELAY).await;
        }
        let (launcher, placer, query) = (&self.launcher, &self.placer, &self.query);
        attempt.staged.fill(launcher, query, &mut attempt.placement).await?;
        let placement = &attempt.placement;
        let observer = Observer::new(&placer.feedback, placement, &query.federation.catalog);
        let job = Job {
            is_measured: self.is_measured,
            delivery: query.delivery,
            on_statement_end: observer.callback(),
            reused: self.reused.for_plan(placement),
            row_bytes: row_bytes(&self.remedies),
            ..query.job(placement)
        };
        let (connections, workers) = launcher.admit(&job, &self.applicant).await?;
        attempt.boosters = start_boosters(launcher, placer, query, placement);

        let mut first_batch = pin!(async {
            let run = launcher.executor.start(&job, connections, workers).await?;
            Ok(Start::FirstBatch(attempt.run.insert(run).next_batch().await?))
        });
        if !query.options.ships_keys() || self.replan_reasons.len() >= MAX_REPLANS {
            return first_batch.await;
        }
        let mut replanner = Replanner::new(query, placement, &observer, self.reused.clone());
        loop {
            // The first row waits while a better plan is looked for, or it would settle the matter.
            let surprise = tokio::select! {
                biased;
                surprise = replanner.next_surprise() => surprise,
                started = &mut first_batch => return started,
            };
            if let Some(replan) = replanner.consider(surprise, &self.planning).await? {
                return Ok(Start::Replan(replan.into()));
            }
        }
    }

    /// Notes that this attempt is the one that the client will see.
    fn settle_on(&mut self, attempt: &mut Attempt) {
        let Attempt { run, placement, .. } = attempt;
        if let Some(run) = run {
            self.query.profile.runs_on(run.workers.clone(), run.endpoints.clone());
            placement.notes.extend(run.obstacle.as_deref().map(without_workers));
        }
        self.query.profile.settled_on(placement);
        placement.notes.extend(self.copies.notes());
        placement.notes.append(&mut self.replan_reasons);
    }

    /// Passes a batch on. At the end, everything is given back before the client hears of it.
    async fn give(
        &mut self,
        mut attempt: Box<Attempt>,
        next: Result<Option<RecordBatch>>,
    ) -> Result<Option<RecordBatch>> {
        if let Ok(Some(batch)) = &next {
            self.recording = self.recording.take().and_then(|it| it.with(batch));
            self.state = State::Streaming(attempt);
            return next;
        }
        if let Some(recording) = self.recording.take().filter(|_| next.is_ok()) {
            recording.keep();
        }
        let run = attempt.run.take().map(Run::end);
        let placement = attempt.release().await;
        if let Some(run) = run.filter(|_| self.is_measured && next.is_ok()) {
            let measured = Measured::collect(placement, run, self.submitted).await?;
            if self.query.profile.is_profiled {
                self.query.profile.keep_report(measured.report(&self.query));
            }
            self.state = State::Ended(Some(measured.into()));
        }
        next
    }

    fn adopt(&mut self, Replan { placement, options, reused, reason }: Replan) -> Placement {
        (self.query.options, self.reused) = (options, reused);
        self.query.profile.retrying(&self.query.id, Retry::BetterPlan);
        self.replan_reasons.push(format!("Planned again, since {reason}"));
        placement
    }

    /// The optimizer stops guessing after a few short pages, so these attempts need no limit here.
    async fn with_longer_pages(&mut self, reason: String) -> Result<Placement> {
        self.query.options.short_pages += 1;
        self.query.profile.retrying(&self.query.id, Retry::BetterPlan);
        self.replan_reasons.push(format!("Planned again, since {reason}"));
        self.planning.again(self.query.options.clone()).await
    }

    /// The next plan for a query that met a lock: over other copies, or for when the lock is gone.
    async fn give_way(&mut self, way: GiveWay, locks: &LockWatch) -> Result<Placement> {
        self.locked_since = Some(way.locked_since);
        self.query.profile.retrying(&self.query.id, Retry::Locked);
        match way.avoidable {
            Some(engine) => self.placer.avoid(&engine),
            None => locks.until_unlocked(way.locked_since).await?,
        }
        // With its old place in line, it would come before the query that it gave way to.
        self.applicant.since = Instant::now();
        self.planning.again(self.query.options.clone()).await
    }

    /// Changes what the next attempt does. Gives the error back if no change could help.
    fn recover(&mut self, error: Error, failed: &Placement) -> Result<()> {
        let history = History {
            remedies: &self.remedies,
            was_staged: failed.stages(),
            can_merge_joins: self.query.options.join_method != JoinMethod::Merge
                && failed.root.nodes().iter().any(|it| matches!(it.step, Step::Join(_))),
            is_spare_copy: matches!(
                &error,
                Error::Failed(Failure::Source(it)) if self.copies.can_do_without(&it.engine)
            ),
        };
        let Some(remedy) = remedy(&error, &history) else { return Err(error) };
        let Query { id, options, workers, profile, federation, .. } = &mut self.query;
        match &remedy {
            Remedy::AvoidEngine(engine) => {
                self.placer.avoid(engine);
                // It may be a worker that found the engine down.
                federation.health(engine).inspect(|health| health.suspect());
            }
            Remedy::AvoidCopy(name) => {
                tracing::warn!(materialization = name, %error, "cannot read it; reading its source");
                self.placer.avoid(name);
                self.replan_reasons.push(format!("Planned again, since {name} could not be read"));
            }
            Remedy::SpareEngine(engine) => {
                self.placer.feedback.saw_exhaustion(engine, failed.max_memory_in(engine));
                self.replan_reasons
                    .push(format!("Planned again, since {engine} ran out of resources"));
                options.exhausted.insert(engine.clone());
                options.without_staging |= failed.stages();
            }
            Remedy::RunInPlanner => *workers = Some(0),
            Remedy::SkipStaging => {
                self.replan_reasons.push(format!("Planned again without staging, since {error}"));
                options.without_staging = true;
            }
            Remedy::UseMergeJoins => options.join_method = JoinMethod::Merge,
            Remedy::NarrowBatches(_) | Remedy::UseOtherWorkers => {}
        }
        profile.retrying(id, remedy.reason());
        self.remedies.push(remedy);
        Ok(())
    }
}

impl Attempt {
    fn new(query: &Query, placement: Placement) -> Box<Self> {
        Box::new(Self { boosters: Vec::new(), run: None, staged: Staged::new(query), placement })
    }

    async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let run =
            self.run.as_mut().ok_or_else(|| internal_datafusion_err!("nothing is running"))?;
        Ok(run.next_batch().await?)
    }

    /// Does what dropping does, but also waits for the staged rows to be removed.
    async fn release(self) -> Placement {
        let Self { boosters, run, staged, placement } = self;
        drop((boosters, run));
        staged.remove().await;
        placement
    }
}

fn without_workers(obstacle: &str) -> String {
    format!("Runs without workers, since {obstacle}")
}
