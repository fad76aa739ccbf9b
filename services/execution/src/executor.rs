//! What a planner asks for: preparing, running and explaining bound plans.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;
use tokio::sync::watch;
use tributary_connectors::Federation;
use tributary_ir::QueryPlan;
use tributary_optimizer::{Options, Placement, explain};
use tributary_telemetry::metrics;
use tributary_transport::ClusterTls;

use crate::attempt::{Attempt, Running};
use crate::cluster::{Cluster, Workers};
use crate::connections::{Connections, Sharers};
use crate::course::Course;
use crate::lower::PhysicalPlanner;
use crate::observe::{Logbook, profiled};
use crate::operators::rules::physical_rules;
use crate::placer::Placer;
use crate::{ClusterKey, Parameters, Prepared, Resources, actuals};

pub struct ExecutorConfig {
    pub resources: Resources,
    /// How many planners share each engine's connections.
    pub planners: watch::Receiver<u32>,
    /// Whether an operator does so too.
    pub has_operator: bool,
    /// Each as `HOST:PORT`.
    pub workers: watch::Receiver<Vec<String>>,
    pub cluster_key: Option<ClusterKey>,
    pub cluster_tls: Option<ClusterTls>,
}

#[derive(Clone)]
pub struct Query {
    /// Letters, digits and `-` only.
    pub id: String,
    /// Bound, and not yet normalized. It has parameters only if there are values for them.
    pub plan: Arc<QueryPlan>,
    pub parameters: Option<Parameters>,
    pub federation: Arc<Federation>,
    pub placement: Options,
    /// `None` takes as many as the plan is worth.
    pub workers: Option<usize>,
    pub logbook: Arc<Logbook>,
}

#[derive(Clone)]
pub struct Executor {
    state: Arc<SessionState>,
    resources: Resources,
    planners: watch::Receiver<u32>,
    has_operator: bool,
    cluster: Arc<Cluster>,
    placer: Arc<Placer>,
}

impl Executor {
    pub fn new(config: ExecutorConfig) -> Result<Self> {
        let resources = config.resources.resolved();
        let mut settings = SessionConfig::new();
        resources.configure(&mut settings);
        let state = tributary_functions::register(SessionStateBuilder::new_with_default_features())
            .with_config(settings)
            .with_runtime_env(resources.runtime()?)
            .with_analyzer_rules(Vec::new())
            .with_optimizer_rules(Vec::new())
            .with_physical_optimizer_rules(physical_rules())
            .with_query_planner(Arc::new(PhysicalPlanner))
            .build();
        let known = config.workers.clone();
        metrics::queries::observe_workers(move || known.borrow().len());
        let cluster = Cluster::new(config.workers, config.cluster_key, config.cluster_tls);
        Ok(Self {
            state: Arc::new(state),
            resources,
            planners: config.planners,
            has_operator: config.has_operator,
            cluster: Arc::new(cluster),
            placer: Arc::default(),
        })
    }

    /// The functions to bind with.
    pub fn session_state(&self) -> &SessionState {
        &self.state
    }

    /// Plans for any values of a plan's typed parameters. `None` if it must know them.
    pub fn prepare(
        &self,
        plan: &QueryPlan,
        federation: &Federation,
        options: &Options,
    ) -> Result<Option<Arc<Prepared>>> {
        let Some(prepared) = Prepared::new(plan, &self.state)? else { return Ok(None) };
        prepared.search(&self.placer, federation, options)?;
        Ok(Some(Arc::new(prepared)))
    }

    /// Returns once the first rows are there. Dropping the future or the stream cancels the query.
    pub async fn run(&self, query: Query) -> Result<SendableRecordBatchStream> {
        let (started, profiled_query) =
            (SystemTime::now(), query.logbook.is_profiled.then(|| query.clone()));
        let (placement, running) =
            Course::new(self, query)?.start(profiled_query.is_some()).await?;
        Ok(match profiled_query {
            Some(query) => profiled(query, started, placement, running),
            None => running.rows,
        })
    }

    /// The plan for people. With `analyze` it is run, and its rows are discarded.
    pub async fn explain(&self, query: Query, analyze: bool) -> Result<String> {
        let (started, logbook) = (Instant::now(), Arc::clone(&query.logbook));
        let course = Course::new(self, query)?;
        if !analyze {
            return Ok(explain(&course.placement, &BTreeMap::new()));
        }
        let (placement, Running { mut rows, plan, workers, .. }) = course.start(true).await?;
        while rows.try_next().await?.is_some() {}
        let seconds = started.elapsed().as_secs_f64();
        let tree = explain(&placement, &actuals::collect(plan).await?);
        let workers = if workers.is_empty() { "none".to_owned() } else { workers.join(", ") };
        let planning = logbook.progress().planning.as_secs_f64() * 1e3;
        Ok(format!(
            "{tree}\nPlanning time: {planning:.3} ms\nActual time: {seconds:.3} s\nWorkers: {workers}"
        ))
    }

    pub fn sharers(&self) -> Sharers {
        Sharers { planners: *self.planners.borrow(), has_operator: self.has_operator }
    }

    /// Takes workers, and waits for connections.
    pub(crate) async fn admit(
        &self,
        query: &Query,
        placement: &Placement,
    ) -> Result<(Connections, Workers)> {
        let _queued = query.logbook.queueing();
        let workers = self.cluster.take(placement, query.workers).await;
        let connections =
            Connections::request(placement, query, self.resources, &workers, self.sharers())
                .await?;
        Ok((connections, workers))
    }

    pub(crate) fn attempt<'a>(&'a self, query: &'a Query, placement: &'a Placement) -> Attempt<'a> {
        let (state, resources) = (&self.state, self.resources);
        Attempt {
            query,
            state,
            placement,
            resources,
            measured: false,
            observer: None,
            salvage: None,
        }
    }

    pub(crate) fn placer(&self) -> &Placer {
        &self.placer
    }
}
