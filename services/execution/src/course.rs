//! A query's course up to its first row. Until then the client has seen nothing, so the query can
//! start again: because it failed, or because what it has shown makes another plan much better.

use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use futures::FutureExt;
use tributary_connectors::{Fault, SourceError};
use tributary_optimizer::{JoinMethod, Options, Placement, place};

use crate::attempt::{Attempt, Running};
use crate::booster::boosters;
use crate::failure::{WorkerLost, cause, is_out_of_memory, may_be_due_to_stages};
use crate::feedback::Observer;
use crate::rewritten::Rewritten;
use crate::stall::any_stalled;
use crate::{Executor, Query};

const MOST_ATTEMPTS: usize = 4;
const MOST_NEW_PLANS: usize = 3;
/// Starting again must promise to be so many times as fast as going on.
const WORTH_STARTING_AGAIN: f64 = 1.5;

pub(crate) struct Course<'a> {
    search: Search<'a>,
    pub(crate) placement: Placement,
    schema: SchemaRef,
    /// The engines that have failed once.
    failed: Vec<String>,
    /// Why each earlier plan was given up for a better one.
    lessons: Vec<String>,
}

/// The query, with what earlier attempts have changed in its settings.
struct Search<'a> {
    executor: &'a Executor,
    query: Query,
    /// A prepared statement goes without, unless its plan is given up.
    rewritten: OnceLock<Rewritten>,
}

enum Outcome {
    Running(Running),
    Failed { error: DataFusionError, distributed: bool },
    Bettered { placement: Placement, options: Options, lesson: String },
}

impl<'a> Course<'a> {
    pub(crate) fn new(executor: &'a Executor, query: Query) -> Result<Self> {
        let search = Search { executor, query, rewritten: OnceLock::new() };
        let Query { parameters, federation, placement: options, .. } = &search.query;
        let (placement, schema) = if let Some(parameters) = parameters
            && let Some(chosen) = parameters.choose(executor.placer(), federation, options)?
        {
            (chosen, Arc::clone(&parameters.prepared.schema))
        } else {
            (search.place(options)?, Arc::clone(&search.rewritten()?.schema))
        };
        Ok(Self { search, placement, schema, failed: Vec::new(), lessons: Vec::new() })
    }

    pub(crate) async fn start(mut self, measured: bool) -> Result<(Placement, Running)> {
        let mut attempts = 1;
        loop {
            match self.attempt(measured).await? {
                Outcome::Running(running) => {
                    self.placement.notes.append(&mut self.lessons);
                    return Ok((self.placement, running));
                }
                Outcome::Bettered { placement, options, lesson } => {
                    (self.placement, self.search.query.placement) = (placement, options);
                    self.lessons.push(format!("Planned again, since {lesson}"));
                }
                Outcome::Failed { error, distributed } => {
                    if !self.prepare_retry(&error, distributed) || attempts == MOST_ATTEMPTS {
                        return Err(error);
                    }
                    attempts += 1;
                    tracing::info!(query = self.search.query.id, %error, "running the query again");
                    self.placement = self.search.place(&self.search.query.placement)?;
                }
            }
        }
    }

    async fn attempt(&self, measured: bool) -> Result<Outcome> {
        let (Search { executor, query, .. }, placement) = (&self.search, &self.placement);
        let (connections, workers) = executor.admit(query, placement).await?;
        let distributed = !workers.is_empty();
        let feedback = &executor.placer().feedback;
        let observer = Arc::new(Observer::new(feedback, placement, &query.federation.catalog));
        let attempt =
            Attempt { measured, observer: Some(&observer), ..executor.attempt(query, placement) };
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
        let mut options = query.placement.clone();
        loop {
            let (seconds, lesson) = tokio::select! {
                () = observer.fewer_rows() => {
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
            let left = seconds - started.elapsed().as_secs_f64();
            if left > 0.0
                && let placement = self.search.place(&options).ok()?
                && placement.seconds * WORTH_STARTING_AGAIN < left
            {
                return Some(Outcome::Bettered { placement, options, lesson });
            }
        }
    }

    /// Changes what the next attempt does, and says whether it could then succeed.
    fn prepare_retry(&mut self, error: &DataFusionError, distributed: bool) -> bool {
        let Search { executor, query, .. } = &mut self.search;
        if let Some(SourceError { engine, fault, .. }) = cause(error) {
            if *fault != Fault::Unavailable || self.failed.contains(engine) {
                return false;
            }
            executor.placer().avoid(engine);
            self.failed.push(engine.clone());
            return true;
        }
        if is_out_of_memory(error) {
            // Merge joins spill, and hash joins do not.
            return std::mem::replace(&mut query.placement.join_method, JoinMethod::Merge)
                != JoinMethod::Merge;
        }
        if distributed && may_be_due_to_stages(error) {
            query.workers = Some(0);
            return true;
        }
        cause::<WorkerLost>(error).is_some()
    }
}

impl Search<'_> {
    fn place(&self, options: &Options) -> Result<Placement> {
        let plan = &self.rewritten()?.plan;
        let placer = self.executor.placer();
        placer.with_engines(&self.query.federation, |engines, _| place(plan, engines, options))
    }

    fn rewritten(&self) -> Result<&Rewritten> {
        if let Some(rewritten) = self.rewritten.get() {
            return Ok(rewritten);
        }
        let plan = match (self.query.plan.clone(), &self.query.parameters) {
            (plan, Some(it)) => plan.replace_params_with_values(&it.values.clone().into())?,
            (plan, None) => plan,
        };
        let rewritten = Rewritten::new(plan, self.executor.session_state())?;
        Ok(self.rewritten.get_or_init(|| rewritten))
    }
}
