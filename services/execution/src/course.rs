//! A query's course up to its first row. Until then the client has seen nothing, so the query can
//! start again: because it failed, or because what it has shown makes another plan much better.

use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use futures::FutureExt;
use tributary_connectors::{Fault, SourceError};
use tributary_ir::{QueryPlan, param};
use tributary_optimizer::{JoinMethod, Options, Placement, place};
use tributary_telemetry::metrics::queries::Retry;

use crate::attempt::{Attempt, Running};
use crate::booster::boosters;
use crate::failure::{WorkerLost, cause, is_out_of_memory, may_be_due_to_stages};
use crate::feedback::Observer;
use crate::normalized::normalized;
use crate::salvage::Salvage;
use crate::staging::Staged;
use crate::stall::any_stalled;
use crate::{Executor, Query};

const MOST_ATTEMPTS: usize = 4;
const MOST_NEW_PLANS: usize = 3;
/// Starting again must promise to be so many times as fast as going on.
const WORTH_STARTING_AGAIN: f64 = 1.5;
/// A statement that has outlasted most of its estimate is taken to need this share of it still.
const LEAST_LEFT: f64 = 0.25;

pub(crate) struct Course<'a> {
    search: Search<'a>,
    pub(crate) placement: Placement,
    schema: SchemaRef,
    /// The engines that have failed once.
    failed: Vec<String>,
    /// Why each earlier plan was given up for a better one.
    lessons: Vec<String>,
    salvage: Salvage,
}

/// The query, with what earlier attempts have changed in its settings.
struct Search<'a> {
    executor: &'a Executor,
    query: Query,
    /// A prepared statement goes without, unless its plan is given up.
    normalized: OnceLock<QueryPlan>,
}

enum Outcome {
    Running(Running),
    Failed { error: DataFusionError, distributed: bool },
    Bettered { placement: Box<Placement>, options: Options, salvage: Salvage, lesson: String },
}

impl<'a> Course<'a> {
    pub(crate) fn new(executor: &'a Executor, query: Query) -> Result<Self> {
        let _planning = query.logbook.planning();
        let search = Search { executor, query, normalized: OnceLock::new() };
        let Query { parameters, federation, placement: options, .. } = &search.query;
        let schema = search.query.plan.schema();
        let placement = if let Some(parameters) = parameters
            && let Some(chosen) = parameters.choose(executor.placer(), federation, options)?
        {
            chosen
        } else {
            search.place(options)?
        };
        let (failed, lessons, salvage) = Default::default();
        Ok(Self { search, placement, schema, failed, lessons, salvage })
    }

    pub(crate) async fn start(mut self, measured: bool) -> Result<(Placement, Running)> {
        let mut attempts = 1;
        loop {
            match self.attempt_in_steps(measured).await? {
                Outcome::Running(running) => {
                    let logbook = &self.search.query.logbook;
                    logbook.runs_on(running.workers.clone());
                    logbook.settled_on(&self.placement);
                    self.placement.notes.append(&mut self.lessons);
                    return Ok((self.placement, running));
                }
                Outcome::Bettered { placement, options, salvage, lesson } => {
                    self.salvage = salvage;
                    (self.placement, self.search.query.placement) = (*placement, options);
                    self.retrying(Retry::BetterPlan);
                    self.lessons.push(format!("Planned again, since {lesson}"));
                }
                Outcome::Failed { error, distributed } => {
                    let reason = self.prepare_retry(&error, distributed);
                    self.retrying(reason.filter(|_| attempts < MOST_ATTEMPTS).ok_or(error)?);
                    attempts += 1;
                    let _planning = self.search.query.logbook.planning();
                    self.placement = self.search.place(&self.search.query.placement)?;
                }
            }
        }
    }

    fn retrying(&self, reason: Retry) {
        self.search.query.logbook.retrying(&self.search.query.id, reason);
    }

    async fn attempt_in_steps(&mut self, measured: bool) -> Result<Outcome> {
        let Search { executor, query, .. } = &self.search;
        let mut staged = Staged::new(query);
        let outcome = match staged.fill(executor, query, &mut self.placement).await {
            Ok(()) => self.attempt(measured).await,
            Err(error) => Ok(Outcome::Failed { error, distributed: false }),
        };
        if let Ok(Outcome::Running(running)) = outcome {
            return Ok(Outcome::Running(staged.until_end_of(running)));
        }
        staged.remove().await;
        outcome
    }

    async fn attempt(&self, measured: bool) -> Result<Outcome> {
        let (Search { executor, query, .. }, placement) = (&self.search, &self.placement);
        let (connections, workers) = executor.admit(query, placement).await?;
        let distributed = !workers.is_empty();
        let feedback = &executor.placer().feedback;
        let observer = Arc::new(Observer::new(feedback, placement, &query.federation.catalog));
        let attempt = Attempt {
            measured,
            observer: Some(&observer),
            salvage: Some(&self.salvage),
            ..executor.attempt(query, placement)
        };
        let boosters = boosters(executor, query, placement);
        let may_change = query.placement.ships_keys() && self.lessons.len() < MOST_NEW_PLANS;
        tokio::select! {
            biased;
            Some(better) = self.better(&observer), if may_change => Ok(better),
            started = attempt.start(connections, workers, &self.schema) => Ok(match started {
                Ok(running) => Outcome::Running(running.holding(boosters)),
                Err(error) => Outcome::Failed { error, distributed },
            }),
        }
    }

    /// Completes when the attempt has shown that another plan would be much faster.
    async fn better(&self, observer: &Observer) -> Option<Outcome> {
        let (query, started) = (&self.search.query, Instant::now());
        let mut stalled = pin!(any_stalled(query, &self.placement).fuse());
        let (mut options, mut salvage) = (query.placement.clone(), self.salvage.clone());
        loop {
            let (seconds, lesson) = tokio::select! {
                () = observer.fewer_rows() => {
                    salvage.add(&self.placement, observer.take_small_results());
                    let lesson = "a statement gave far fewer rows than estimated".to_owned();
                    (observer.longest_awaited(), lesson)
                }
                stall = &mut stalled => {
                    let Some((remote, wait)) = stall else { continue };
                    options.slow_storage.insert(remote.engine.clone(), wait.page);
                    let lesson = format!("{} takes {:.1?} to read a page", remote.engine, wait.page);
                    (remote.pages * wait.page.as_secs_f64(), lesson)
                }
            };
            let left = (seconds - started.elapsed().as_secs_f64()).max(seconds * LEAST_LEFT);
            if left > 0.0
                && let placement = self.search.place(&options).ok()?
                && salvage.seconds_of(&placement) * WORTH_STARTING_AGAIN < left
            {
                let placement = Box::new(placement);
                return Some(Outcome::Bettered { placement, options, salvage, lesson });
            }
        }
    }

    /// Changes what the next attempt does, if it could then succeed.
    fn prepare_retry(&mut self, error: &DataFusionError, distributed: bool) -> Option<Retry> {
        let Search { executor, query, .. } = &mut self.search;
        let source = cause::<SourceError>(error);
        if let Some(SourceError { engine, fault: Fault::Exhausted, .. }) = source {
            executor
                .placer()
                .feedback
                .saw_exhaustion(engine, self.placement.most_memory_in(engine));
            self.lessons.push(format!("Planned again, since {engine} ran out of resources"));
            query.placement.without_staging |= self.placement.stages();
            return query
                .placement
                .exhausted
                .insert(engine.clone())
                .then_some(Retry::SourceExhausted);
        }
        if source.is_some_and(|it| it.fault == Fault::Changed) {
            // Workers would fail again: they cannot turn to the snapshot's own connection when they
            // are locked out, and their own copies of files always look changed.
            query.workers = Some(0);
            return Some(Retry::SourceChanged);
        }
        if self.placement.stages() && source.is_none_or(|it| it.fault != Fault::Unavailable) {
            self.lessons.push(format!("Planned again without staging, since {error}"));
            query.placement.without_staging = true;
            return Some(Retry::Staging);
        }
        if let Some(SourceError { engine, fault, .. }) = source {
            if *fault != Fault::Unavailable || self.failed.contains(engine) {
                return None;
            }
            executor.placer().avoid(engine);
            self.failed.push(engine.clone());
            return Some(Retry::SourceLost);
        }
        if is_out_of_memory(error) {
            // A hash join cannot spill the rows of one key, nor those whose order it must keep.
            let before = std::mem::replace(&mut query.placement.join_method, JoinMethod::Merge);
            return (before != JoinMethod::Merge).then_some(Retry::OutOfMemory);
        }
        if distributed && may_be_due_to_stages(error) {
            query.workers = Some(0);
            return Some(Retry::Stages);
        }
        cause::<WorkerLost>(error).map(|_| Retry::WorkerLost)
    }
}

impl Search<'_> {
    fn place(&self, options: &Options) -> Result<Placement> {
        let plan = self.normalized()?;
        let placer = self.executor.placer();
        placer.with_engines(&self.query.federation, |engines, _| place(plan, engines, options))
    }

    fn normalized(&self) -> Result<&QueryPlan> {
        if let Some(plan) = self.normalized.get() {
            return Ok(plan);
        }
        let mut plan = QueryPlan::clone(&self.query.plan);
        if let Some(parameters) = &self.query.parameters {
            plan.tree.rewrite_exprs(&mut |expr| param::bound(expr, &parameters.values))?;
        }
        let plan = normalized(plan, self.executor.session_state())?;
        Ok(self.normalized.get_or_init(|| plan))
    }
}
