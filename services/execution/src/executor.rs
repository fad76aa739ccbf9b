//! The life of a query, from its bound plan to its rows.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::FunctionRegistry;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;
use tokio::sync::watch;
use tributary_connectors::{Fault, Federation, SourceError};
use tributary_fragment::{ColumnsOnly, Dialect};
use tributary_optimizer::{Engines, JoinMethod, Options, Placement, explain, place};
use tributary_transport::ClusterTls;

use crate::attempt::{Attempt, Running};
use crate::cluster::Cluster;
use crate::connections::Connections;
use crate::failure::{WorkerLost, cause, is_out_of_memory, may_be_due_to_stages};
use crate::lower::PhysicalPlanner;
use crate::{ClusterKey, Resources, actuals, rewrite};

const MOST_ATTEMPTS: usize = 4;
/// How long an engine that failed is passed over for the tables that have another.
const AVOIDED_FOR: Duration = Duration::from_secs(10);

pub struct ExecutorConfig {
    pub resources: Resources,
    /// How many planners share each engine's connections.
    pub planners: watch::Receiver<u32>,
    /// Each as `HOST:PORT`.
    pub workers: watch::Receiver<Vec<String>>,
    pub cluster_key: Option<ClusterKey>,
    pub cluster_tls: Option<ClusterTls>,
}

pub struct Query {
    /// Letters, digits and `-` only.
    pub id: String,
    /// Bound, with its parameters in place, and not yet rewritten.
    pub plan: LogicalPlan,
    pub federation: Arc<Federation>,
    pub placement: Options,
    /// `None` takes as many as the plan is worth.
    pub workers: Option<usize>,
}

pub struct Executor {
    state: SessionState,
    resources: Resources,
    planners: watch::Receiver<u32>,
    cluster: Cluster,
    /// When each engine was last found unavailable.
    outages: Mutex<HashMap<String, Instant>>,
}

impl Executor {
    pub fn new(config: ExecutorConfig) -> Result<Self> {
        let resources = config.resources.resolved();
        let mut settings = SessionConfig::new();
        resources.configure(&mut settings);
        let mut state = SessionStateBuilder::new_with_default_features()
            .with_config(settings)
            .with_runtime_env(resources.runtime()?)
            .with_analyzer_rules(rewrite::analyzer_rules())
            .with_optimizer_rules(rewrite::optimizer_rules())
            .with_query_planner(Arc::new(PhysicalPlanner))
            .build();
        let cluster = Cluster::new(config.workers, config.cluster_key, config.cluster_tls);
        state.register_udf(rewrite::text_search::contains_phrase())?;
        Ok(Self { state, resources, planners: config.planners, cluster, outages: Mutex::default() })
    }

    /// The functions and parser options to bind with.
    pub fn session_state(&self) -> &SessionState {
        &self.state
    }

    /// The schema of what [`Executor::run`] gives for a plan.
    pub fn output_schema(&self, plan: &LogicalPlan) -> Result<SchemaRef> {
        Ok(result_schema(&self.analyzed(plan.clone())?))
    }

    /// Returns once the first rows are there. Dropping the future or the stream cancels the query.
    pub async fn run(&self, query: Query) -> Result<SendableRecordBatchStream> {
        Ok(self.start(&query, false).await?.1.rows)
    }

    /// The plan for people. With `analyze` it is run, and its rows are discarded.
    pub async fn explain(&self, query: Query, analyze: bool) -> Result<String> {
        if !analyze {
            let (_, plan, _) = self.rewritten(&query)?;
            return Ok(explain(
                &self.place(&plan, &query.federation, &query.placement)?,
                &BTreeMap::new(),
            ));
        }
        let started = Instant::now();
        let (placement, Running { mut rows, plan, workers }) = self.start(&query, true).await?;
        while rows.try_next().await?.is_some() {}
        let seconds = started.elapsed().as_secs_f64();
        let tree = explain(&placement, &actuals::collect(plan).await?);
        let workers = if workers.is_empty() { "none".to_owned() } else { workers.join(", ") };
        Ok(format!("{tree}\nActual time: {seconds:.3} s\nWorkers: {workers}"))
    }

    async fn start(&self, query: &Query, measured: bool) -> Result<(Placement, Running)> {
        let (state, plan, schema) = self.rewritten(query)?;
        let mut retries = Retries {
            options: query.placement.clone(),
            workers: query.workers,
            engines: Vec::new(),
        };
        let mut attempts = 0;
        loop {
            attempts += 1;
            let placement = self.place(&plan, &query.federation, &retries.options)?;
            let workers = self.cluster.take(&placement, retries.workers).await;
            let planners = *self.planners.borrow();
            let connections =
                Connections::request(&placement, query, self.resources, &workers, planners).await?;
            let distributed = !workers.is_empty();
            let attempt = Attempt {
                query,
                state: &state,
                placement: &placement,
                resources: self.resources,
                measured,
            };
            match attempt.start(connections, workers, &schema).await {
                Ok(running) => return Ok((placement, running)),
                Err(error)
                    if self.prepare_retry(&error, distributed, &mut retries)
                        && attempts < MOST_ATTEMPTS =>
                {
                    tracing::info!(query = query.id, %error, "running the query again");
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Changes what the next attempt does, and says whether it could then succeed.
    fn prepare_retry(
        &self,
        error: &DataFusionError,
        distributed: bool,
        retries: &mut Retries,
    ) -> bool {
        if let Some(SourceError { engine, fault, .. }) = cause(error) {
            if *fault != Fault::Unavailable || retries.engines.contains(engine) {
                return false;
            }
            self.outages
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(engine.clone(), Instant::now());
            retries.engines.push(engine.clone());
            return true;
        }
        if is_out_of_memory(error) {
            // Merge joins spill, and hash joins do not.
            return std::mem::replace(&mut retries.options.join_method, JoinMethod::Merge)
                != JoinMethod::Merge;
        }
        if distributed && may_be_due_to_stages(error) {
            retries.workers = Some(0);
            return true;
        }
        cause::<WorkerLost>(error).is_some()
    }

    fn analyzed(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        self.state.analyzer().execute_and_check(plan, self.state.config_options(), |_, _| {})
    }

    /// The query's own session, in which `now()` is fixed, its rewritten plan, and its schema.
    fn rewritten(&self, query: &Query) -> Result<(SessionState, LogicalPlan, SchemaRef)> {
        let mut state = self.state.clone();
        state.mark_start_execution();
        let analyzed = self.analyzed(query.plan.clone())?;
        let schema = result_schema(&analyzed);
        let plan = state.optimizer().optimize(analyzed, &state, |_, _| {})?;
        Ok((state, plan, schema))
    }

    /// Passes over failing engines, unless a table has no other.
    fn place(
        &self,
        plan: &LogicalPlan,
        federation: &Federation,
        options: &Options,
    ) -> Result<Placement> {
        // An engine that could not be set up reports why once the plan asks it for connections.
        let stand_in: Arc<dyn Dialect> =
            Arc::new(ColumnsOnly { write: |_, _| String::new(), is_scanned_by_us: |_| false });
        let connectors = federation.connectors.iter();
        let dialects = connectors.map(|(name, it)| {
            (name.as_str(), it.as_ref().map_or(Arc::clone(&stand_in), |it| it.dialect()))
        });
        let all = Engines { catalog: &federation.catalog, dialects: dialects.collect() };

        let mut sound = Engines { catalog: all.catalog, dialects: all.dialects.clone() };
        let outages = self.outages.lock().unwrap_or_else(PoisonError::into_inner);
        let is_out =
            |name: &str| outages.get(name).is_some_and(|since| since.elapsed() < AVOIDED_FOR);
        sound.dialects.retain(|name, _| federation.connector(name).is_ok() && !is_out(name));
        drop(outages);
        match place(plan, &sound, options) {
            Err(_) if sound.dialects.len() < all.dialects.len() => place(plan, &all, options),
            placed => placed,
        }
    }
}

/// What failed attempts have changed.
struct Retries {
    options: Options,
    workers: Option<usize>,
    /// Those that have failed once.
    engines: Vec<String>,
}

fn result_schema(plan: &LogicalPlan) -> SchemaRef {
    let fields =
        plan.schema().fields().iter().map(|it| Field::new(it.name(), it.data_type().clone(), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}
