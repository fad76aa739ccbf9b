//! The gRPC service with which a worker runs stages.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::ScalarUDF;
use datafusion_distributed::{
    DistributedExt, Worker, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse,
    WorkerQueryContext,
};
use futures::TryFutureExt;
use tokio::sync::watch;
use tonic::body::Body;
use tonic::service::LayerExt;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::Router;
use tonic::{Request, Status};
use tower::util::MapRequestLayer;
use tributary_connector_api::{Fault, SourceError};
use tributary_federation::Federation;
use tributary_functions::limits::metered;
use tributary_proto::worker_control_server::WorkerControlServer;
use tributary_proto::{LeaseTerms, Load};
use tributary_telemetry::metrics;
use tributary_transport::{ClusterKey, ClusterTls};

use super::channels::{self, ADDRESS_HEADER, Channels, PASS_HEADER};
use super::control::Control;
use super::encode_failures::with_encoded_failures;
use super::outlets::Delivered;
use super::runs::Runs;
use super::scans::with_restored_scans;
use super::stages::received_terms;
use crate::failure::encoded;
use crate::observe::Stage;
use crate::operators::codec::{Codec, functions};
use crate::operators::replay_scan::ThisWorker;
use crate::operators::with_limits;
use crate::resources::{Process, Resources, fit_to_memory};

/// A planner can learn of a new engine a moment before its workers do.
const ENGINE_SETTINGS_TIMEOUT: Duration = Duration::from_secs(5);

pub struct StageServer {
    federation: watch::Receiver<Arc<Federation>>,
    resources: Resources,
    key: Option<ClusterKey>,
    channels: Channels,
    runs: Arc<Runs>,
    /// Set once it serves.
    worker: OnceLock<Worker>,
    /// Each task has a session of its own, with these functions.
    functions: OnceLock<Vec<Arc<ScalarUDF>>>,
}

impl StageServer {
    pub fn new(
        federation: watch::Receiver<Arc<Federation>>,
        resources: Resources,
        key: Option<ClusterKey>,
        tls: Option<ClusterTls>,
    ) -> Arc<Self> {
        let (resources, channels) = (resources.resolved(), Channels::new(key.clone(), tls));
        let (runs, worker, functions) = Default::default();
        Arc::new(Self { federation, resources, key, channels, runs, worker, functions })
    }

    /// `flight_url` is where clients can fetch results from this worker, if they can.
    pub fn router(self: &Arc<Self>, flight_url: Option<String>) -> Result<Router> {
        let (sessions, authenticator) = (Arc::clone(self), Arc::clone(self));
        let authenticate = move |request| authenticator.authenticate(request);
        let runs = Arc::clone(&self.runs);
        metrics::stages::observe_demand(move || runs.demand());
        let process = Arc::new(self.resources.process()?);
        let runtime = Arc::clone(&process.runtime);
        let worker = Worker::from_session_builder(move |task| {
            Arc::clone(&sessions).session(Arc::clone(&process), task).map_err(encoded)
        });
        let worker = self.worker.get_or_init(|| worker.with_runtime_env(runtime)).clone();
        tokio::spawn(self.runs.keep_tidy(worker.clone()));
        let server = Arc::clone(self);
        let attaching =
            MapRequestLayer::new(move |call: http::Request<Body>| server.runs.attach(call));
        let service = attaching.named_layer(worker.into_worker_server());
        let offer = Load { threads: self.resources.threads as u32, flight_url, queries: 0 };
        Ok(Server::builder()
            .http2_keepalive_interval(Some(channels::PING_INTERVAL))
            .http2_keepalive_timeout(Some(channels::PING_TIMEOUT))
            .initial_stream_window_size(channels::STREAM_WINDOW)
            .initial_connection_window_size(channels::CONNECTION_WINDOW)
            .add_service(InterceptedService::new(service, authenticate.clone()))
            .add_service(WorkerControlServer::with_interceptor(
                Control { runs: Arc::clone(&self.runs), offer },
                authenticate,
            )))
    }

    /// The rows that a task has for its client. `None` if they have been taken, or the run has ended.
    pub fn deliver(&self, run_id: &str, task: usize) -> Option<Delivered> {
        self.runs.get(run_id).ok()?.outlets.take(task)
    }

    /// Tells planners not to choose this worker. Queries that already chose it are still served.
    pub fn start_draining(&self) {
        self.runs.start_draining();
    }

    pub fn is_idle(&self) -> bool {
        self.runs.is_empty()
    }

    fn authenticate(&self, request: Request<()>) -> Result<Request<()>, Status> {
        let pass = request.metadata().get(PASS_HEADER).map_or(&[][..], |it| it.as_bytes());
        if self.key.as_ref().is_some_and(|key| !channels::is_valid_pass(key, pass)) {
            return Err(Status::unauthenticated(
                "the caller does not have this worker's cluster key",
            ));
        }
        Ok(request)
    }

    async fn session(
        self: Arc<Self>,
        process: Arc<Process>,
        task: WorkerQueryContext,
    ) -> Result<SessionState> {
        let terms = received_terms(&task.headers)?;
        let federation = self.federation_for(&terms).await?;
        let run = self.runs.get(&terms.run_id)?;
        let (query, disk) = (run.query(&process, &terms), process.disk.clone());
        let runtime = Arc::clone(&query.runtime);
        let mut builder = tributary_functions::register(task.builder)
            .with_runtime_env(Arc::clone(&runtime))
            .with_distributed_user_codec(Codec);
        let engines = Arc::clone(&federation);
        let rewrite = move |stage: WorkerPlanRewriteEvent<'_>| {
            let plan = with_restored_scans(stage.plan, &engines, &runtime).map_err(encoded)?;
            with_encoded_failures(with_limits(plan)?).map(WorkerPlanRewriteEventResponse::new)
        };
        let scalar_functions = builder.scalar_functions().get_or_insert_default();
        let all = || scalar_functions.iter().map(metered).chain(functions()).collect();
        *scalar_functions = self.functions.get_or_init(all).clone();
        let builder = builder.with_distributed_worker_plan_rewrite_handler(rewrite);
        let mut state = builder.with_distributed_channel_resolver(self.channels.clone()).build();
        for reader in federation.connectors.values().flatten().filter_map(|it| it.file_reader()) {
            reader.register_stores(state.runtime_env());
        }
        let config = state.config_mut();
        self.resources.configure(config);
        *config = fit_to_memory(config.clone(), &*query.runtime.memory_pool, terms.widest_row);
        config.set_extension(query);
        config.set_extension(Arc::clone(&run.outlets));
        let address = task.headers.get(ADDRESS_HEADER).and_then(|it| it.to_str().ok());
        let process = address.unwrap_or("a worker").to_owned();
        if let Some(worker) = self.worker.get().cloned() {
            config.set_extension(Arc::new(ThisWorker { address: process.clone(), worker }));
        }
        let stage = Stage::begin(&terms.query_id, &task.headers, &federation.catalog, config);
        config.set_extension(run.admit(stage, &terms, &federation, (process, disk))?);
        Ok(state)
    }

    /// Waits until this worker has the settings of every engine that the run uses.
    async fn federation_for(&self, terms: &LeaseTerms) -> Result<Arc<Federation>> {
        let mut updates = self.federation.clone();
        let knows_all = |federation: &Arc<Federation>| {
            let mut engines = terms.engines.iter().chain(&terms.scanned_engines);
            engines.all(|(name, generation)| federation.connector_since(name, *generation).is_ok())
        };
        let _ = tokio::time::timeout(ENGINE_SETTINGS_TIMEOUT, updates.wait_for(knows_all)).await;
        let federation = Arc::clone(&updates.borrow());
        // Making the leases reports a missing engine that takes statements. Files that this worker
        // cannot see are treated like files that differ here, which the planner then reads itself.
        for (engine, generation) in &terms.scanned_engines {
            if let Err(error) = federation.connector_since(engine, *generation) {
                tracing::warn!(engine, %error, "this worker cannot read the engine's files");
                return Err(SourceError { fault: Fault::Changed, ..error }.into());
            }
        }
        Ok(federation)
    }
}
