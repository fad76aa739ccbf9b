//! Lowers a job's plan, cuts it into stages if it has workers, and starts it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::RecordBatch;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::SessionConfig;
use futures::StreamExt;
use itertools::Itertools;
use tokio::sync::{mpsc, watch};
use tributary_connector_api::PinnedSnapshots;
use tributary_ir::Interrupt;
use tributary_optimizer::Step;
use tributary_proto::LeaseTerms;
use tributary_telemetry::metrics;
use tributary_telemetry::metrics::queries::Retry;
use tributary_transport::{ClusterKey, ClusterTls};

use crate::cluster::delivery::{Delivery, Endpoint, Signals, delivering_tasks};
use crate::cluster::merges::merging_in_tasks;
use crate::cluster::obstacles::StageChecker;
use crate::cluster::shared_stages::with_shared_stages;
use crate::cluster::stages::{self, Stages};
use crate::cluster::watches::Watches;
use crate::cluster::workers::{Cluster, Workers};
use crate::connections::Connections;
use crate::failure::{Failure, cause};
use crate::job::{Account, Job};
use crate::leases::{Leases, Origin};
use crate::lower::{Lowering, Pacing, PhysicalPlanner};
use crate::observe::{TraceContext, count_failure};
use crate::operators::rules::physical_rules;
use crate::operators::{Plan, with_limits};
use crate::resources::{Process, Resources, fit_to_memory, widest_row};
use crate::run::{CancelGuard, Run};
use crate::scheduler::take_turns;
use crate::spool::Spool;
use crate::task_context::QueryContext;

/// Below this many seconds of our own work, handing batches between threads costs more than it saves.
const MIN_SECONDS_FOR_THREADS: f64 = 0.01;
/// A lone statement that gives less is not worth a trip to the scheduler's threads.
const MAX_LIGHT_BYTES: f64 = 1e6;

pub struct ExecutorConfig {
    pub resources: Resources,
    /// Each as `HOST:PORT`.
    pub workers: watch::Receiver<Vec<String>>,
    pub cluster_key: Option<ClusterKey>,
    pub cluster_tls: Option<ClusterTls>,
}

pub struct Executor {
    state: SessionState,
    resources: Resources,
    process: Process,
    cluster: Cluster,
    checker: StageChecker,
}

impl Executor {
    pub fn new(config: ExecutorConfig) -> Result<Self> {
        let resources = config.resources.resolved();
        let process = resources.process()?;
        let mut settings = SessionConfig::new();
        resources.configure(&mut settings);
        let state = tributary_functions::register(SessionStateBuilder::new_with_default_features())
            .with_config(settings)
            .with_runtime_env(Arc::clone(&process.runtime))
            .with_analyzer_rules(Vec::new())
            .with_optimizer_rules(Vec::new())
            .with_physical_optimizer_rules(physical_rules())
            .with_query_planner(Arc::new(PhysicalPlanner))
            .build();
        let known = config.workers.clone();
        metrics::queries::observe_workers(move || known.borrow().len());
        let cluster = Cluster::new(config.workers, config.cluster_key, config.cluster_tls);
        Ok(Self { checker: StageChecker::new(&state), state, resources, process, cluster })
    }

    /// The functions to bind with.
    pub fn session_state(&self) -> &SessionState {
        &self.state
    }

    /// For memory that a query holds outside its runs.
    pub fn memory_pool(&self, account: &Account) -> Arc<dyn MemoryPool> {
        self.process.memory.pool_for(account, &Arc::default())
    }

    /// Plans on the account's share of the threads. Dropping the future, as a timeout or a cancel
    /// does, interrupts it.
    pub async fn interruptible<T: Send + 'static>(
        &self,
        account: &Account,
        plan: impl FnOnce(&Interrupt) -> T + Send + 'static,
    ) -> T {
        let interrupt = Interrupt::calling(take_turns);
        let _guard = interrupt.raise_on_drop();
        let threads = self.process.scheduler.share(&account.user);
        threads.spawn(async move { interrupt.during(|| plan(&interrupt)) }).await
    }

    pub fn memory_limit(&self) -> Option<usize> {
        self.resources.memory_limit
    }

    pub fn threads(&self) -> usize {
        self.resources.threads
    }

    /// A spool that counts against this process's spill limit.
    pub fn spool<E: From<DataFusionError>>(
        &self,
        output: mpsc::Sender<Result<RecordBatch, E>>,
        on_send: impl Fn(&RecordBatch) + Send + Sync + 'static,
    ) -> Spool<E> {
        Spool::new(output, self.process.disk.clone(), on_send)
    }

    /// The addresses of all the workers that this process knows of.
    pub fn known_workers(&self) -> Vec<String> {
        self.cluster.addresses()
    }

    /// Chooses the least busy workers for a job.
    pub async fn take_workers(&self, job: &Job<'_>) -> Workers {
        self.cluster.take(job).await
    }

    /// Why a job would run without the workers that it wants. It calls no worker and runs nothing.
    pub async fn obstacle(&self, job: &Job<'_>) -> Result<Option<String>> {
        let mut workers = self.cluster.imagine(job);
        if !workers.is_empty() {
            self.plan(job, &Connections::default(), &mut workers).await?;
        }
        Ok(workers.obstacle)
    }

    /// Whether a job's rows would leave from the workers. It runs nothing.
    pub async fn can_deliver(&self, job: &Job<'_>) -> Result<bool> {
        let mut workers = self.cluster.take(job).await;
        if workers.flight_urls.is_empty() {
            return Ok(false);
        }
        let (plan, _) = self.plan(job, &Connections::default(), &mut workers).await?;
        Ok(delivering_tasks(&plan).is_some())
    }

    pub async fn start(
        &self,
        job: &Job<'_>,
        connections: Connections,
        mut workers: Workers,
    ) -> Result<Run, Failure> {
        connections.open_snapshots().await.inspect_err(|error| {
            cause(error).map(count_failure);
        })?;
        let had_workers = !workers.is_empty();
        let (plan, mut config) = self.plan(job, &connections, &mut workers).await?;
        if had_workers && workers.obstacle.is_some() {
            metrics::queries::retried(Retry::Stages);
        }
        let (demand, widest_row) =
            (workers.demand(), widest_row(job.placement).max(job.row_bytes as f64));
        let scanned_engines = scanned_engines(job);
        let terms = LeaseTerms {
            demand,
            widest_row,
            scanned_engines,
            user: job.account.user.clone(),
            memory_limit: job.account.memory_limit.map(|it| it as u64),
            max_source_rows: job.account.max_source_rows,
            run_id: uuid::Uuid::new_v4().to_string(),
            query_id: job.query_id.to_owned(),
            engines: connections.generations(),
        };
        let leases = Leases::new(
            &terms,
            job.federation,
            ("planner".into(), self.process.disk.clone()),
            Origin::Planner(&connections),
            Arc::clone(&job.on_statement_end),
        )?;
        let watches = Watches::start(&workers, &terms, &connections, &leases);
        config.set_extension(Arc::clone(&leases));
        let trace =
            TraceContext::begin(job.query_id, job.profile, &job.federation.catalog, &mut config);
        if !workers.is_empty() {
            stages::send_terms(&mut config, &terms, &trace.span)?;
        }
        // The rows of a lone statement pass through no kernel.
        let root = &job.placement.root;
        let is_light = matches!(root.step, Step::Remote(_)) && root.bytes < MAX_LIGHT_BYTES;
        let query = QueryContext::new(&self.process, &terms, is_light);
        let guard = CancelGuard { leases, trace, query: Arc::clone(&query) };
        let context = task_context(job.query_id, config, &query, widest_row);
        let rows = query.enter(|| execute_stream(Arc::clone(&plan), context))?;
        let delivering = delivering_tasks(&plan);
        let urls = workers.flight_urls.iter().take(workers.len()).cycle();
        let endpoint = |(task, url): (_, &String)| Endpoint {
            url: url.clone(),
            run_id: terms.run_id.clone(),
            task,
        };
        Ok(Run {
            endpoints: (0..delivering.unwrap_or(0)).zip(urls).map(endpoint).collect(),
            signals: delivering.map(|unready| Signals { unready }),
            rows: if is_light { query.drive(rows) } else { query.spawn(rows) }.fuse(),
            guard,
            _connections: connections,
            watches,
            plan,
            schema: Arc::clone(&job.schema),
            workers: workers.addresses,
            obstacle: workers.obstacle,
        })
    }

    /// Gives up the workers that the plan cannot use: each needs a connection of its own.
    async fn plan(
        &self,
        job: &Job<'_>,
        connections: &Connections,
        workers: &mut Workers,
    ) -> Result<(Plan, SessionConfig)> {
        let pacing = &Pacing::of(job.placement);
        pacing.run(self.plan_paced(job, connections, workers, pacing)).await
    }

    async fn plan_paced(
        &self,
        job: &Job<'_>,
        connections: &Connections,
        workers: &mut Workers,
        pacing: &Pacing,
    ) -> Result<(Plan, SessionConfig)> {
        let (state, resources, common) =
            (&self.state, self.resources.for_account(&job.account), &Mutex::default());
        let alone = Lowering {
            job,
            resources,
            state,
            connections,
            common,
            pacing,
            depth: 0,
            stages: None,
            distributed: false,
            key_tasks: 1,
        };
        if workers.is_empty()
            && let Some(plan) = alone.lone_statement()?
        {
            return Ok((plan, state.config().clone()));
        }
        workers.truncate(connections.max_processes());
        if !workers.is_empty() {
            let delivery = job.delivery.filter(|_| !workers.flight_urls.is_empty());
            for delivery in [delivery, None].into_iter().dedup_by(|a, _| a.is_none()) {
                if let Some(planned) = self.plan_stages(alone, workers, delivery).await? {
                    return Ok(planned);
                }
            }
            workers.truncate(0);
        }
        let is_small = job.placement.local_seconds < MIN_SECONDS_FOR_THREADS;
        let state = self.state_with(if is_small { 1 } else { self.resources.threads });
        let logical = Lowering { state: &state, ..alone }.plan().await?;
        let plan = pacing.physical(logical, &state).await?;
        Ok((with_limits(plan)?, state.config().clone()))
    }

    /// `None` if the plan has no stage for workers, or one that they cannot be sent, or if they cannot
    /// make the `delivery`.
    async fn plan_stages(
        &self,
        alone: Lowering<'_>,
        workers: &mut Workers,
        delivery: Option<Delivery>,
    ) -> Result<Option<(Plan, SessionConfig)>> {
        let Lowering { job, connections, pacing, .. } = alone;
        let (state, common) = (self.state_with(workers.partitions()), Mutex::default());
        let cut = Stages::new(state.clone(), workers, job.workers.is_some(), job.is_measured)?;
        let stages = Some(&cut);
        let lowering =
            Lowering { state: &state, stages, common: &common, distributed: true, ..alone };
        let logical = match delivery {
            Some(delivery) => lowering.delivering_plan(delivery).await?,
            None => lowering.plan().await?,
        };
        let plan = pacing.physical(logical, &cut.state).await?;
        let common = common.into_inner().unwrap_or_else(PoisonError::into_inner);
        let plan = merging_in_tasks(with_shared_stages(plan, &common.stages, job.is_measured))?;
        if !stages::is_distributed(&plan) || delivery.is_some() && delivering_tasks(&plan).is_none()
        {
            return Ok(None);
        }
        workers.obstacle = self.checker.obstacle(&plan)?;
        if workers.obstacle.is_some() {
            return Ok(None);
        }
        for (engine, node) in common.left_out {
            connections.engines.get(&engine).inspect(|it| it.finish(node, 0));
        }
        Ok(Some((with_limits(plan)?, cut.state.config().clone())))
    }

    fn state_with(&self, partitions: usize) -> SessionState {
        let mut state = self.state.clone();
        state.mark_start_execution();
        state.config_mut().set_extension(Arc::new(PinnedSnapshots::default()));
        state.config_mut().options_mut().execution.target_partitions = partitions;
        state
    }
}

/// Leaves out the session's functions, which take long to copy, and which a plan has already.
fn task_context(
    id: &str,
    mut config: SessionConfig,
    query: &Arc<QueryContext>,
    widest_row: f64,
) -> Arc<TaskContext> {
    config.set_extension(Arc::clone(query));
    let config = fit_to_memory(config, &*query.runtime.memory_pool, widest_row);
    let (scalar, higher_order, aggregate, window) = Default::default();
    Arc::new(TaskContext::new(
        None,
        id.to_owned(),
        config,
        scalar,
        higher_order,
        aggregate,
        window,
        Arc::clone(&query.runtime),
    ))
}

/// The generation of each engine whose files DataFusion reads itself.
fn scanned_engines(job: &Job<'_>) -> HashMap<String, i64> {
    let engines = job.placement.root.nodes().into_iter().filter_map(|node| match &node.step {
        Step::Scan { engine, .. } => Some((engine.clone(), job.federation.generation(engine))),
        _ => None,
    });
    engines.collect()
}
