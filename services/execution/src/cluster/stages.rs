//! Tells datafusion-distributed how to cut our plans into stages, and where each task runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};
use datafusion::prelude::SessionConfig;
use datafusion_distributed::{
    DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedConfig, DistributedExec,
    DistributedExt, DistributedLeafExec, RouteTasksEvent, RouteTasksEventResponse,
    ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse, SessionStateBuilderExt, WorkerResolver,
};
use http::HeaderMap;
use itertools::Itertools;
use prost::Message;
use tributary_proto::LeaseTerms;
use tributary_telemetry::Span;
use url::Url;

use super::row_groups::RowGroups;
use super::workers::Workers;
use crate::operators::Plan;
use crate::operators::codec::Codec;
use crate::operators::deliver::DeliverExec;
use crate::operators::key_join::KeyJoinExec;
use crate::operators::remote::RemoteExec;
use crate::operators::replay::ReplayExec;
use crate::operators::replay_scan::ReplayScanExec;

const TERMS_HEADER: &str = "x-tributary-worker-leases";
/// What one connection between two tasks may buffer, unless memory is short.
const BUFFER_BYTES: usize = 8 << 20;

/// How one attempt's plans are cut.
pub(crate) struct Stages {
    /// A session whose physical plans are cut into stages.
    pub(crate) state: SessionState,
    /// The most tasks in a stage.
    pub(crate) tasks: usize,
    pub(super) router: Arc<Router>,
}

impl Stages {
    /// If the user asked for workers explicitly, even small files are split among them.
    pub(crate) fn new(
        state: SessionState,
        workers: &Workers,
        is_requested: bool,
        is_measured: bool,
    ) -> Result<Self> {
        let urls = workers.addresses.iter().map(|it| workers.channels.url(it)).try_collect()?;
        let (router, tasks) = (Arc::new(Router { urls, next: 0.into() }), workers.tasks());
        let (routing, counting, dealing) =
            (Arc::clone(&router), Arc::clone(state.runtime_env()), Arc::clone(state.runtime_env()));
        let mut state = SessionStateBuilder::new_from_existing(state)
            .with_distributed_worker_resolver(Chosen(router.urls.clone()))
            .with_distributed_channel_resolver(workers.channels.clone())
            .with_distributed_user_codec(Codec)
            .with_distributed_desired_task_count_handler(move |event: DesiredTaskCountEvent<'_>| {
                desired_tasks(event.plan, tasks, &counting).map(Ok)
            })
            .with_distributed_scale_up_leaf_node_handler(move |event: ScaleUpLeafNodeEvent<'_>| {
                let shares = shares(event.plan, event.task_count, &dealing)?;
                let leaf = DistributedLeafExec::try_new(Arc::clone(event.plan), shares);
                Some(leaf.map(|leaf| ScaleUpLeafNodeEventResponse::new(Arc::new(leaf))))
            })
            .with_distributed_route_tasks_handler(move |event: RouteTasksEvent<'_>| {
                Some(Ok(RouteTasksEventResponse::new(routing.route(event.plan, event.task_count))))
            })
            .with_distributed_planner()
            .build();
        let options = state.config_mut().options_mut();
        options.optimizer.repartition_file_min_size = 0;
        let config = DistributedConfig::from_config_options_mut(options)?;
        config.max_tasks_per_stage = tasks;
        config.collect_metrics = is_measured;
        config.worker_connection_buffer_budget_bytes = BUFFER_BYTES;
        // Compressing a batch takes longer than computing it did, and than sending it does.
        config.compression = "none".to_owned();
        if is_requested {
            config.file_scan_config_bytes_per_partition = 1;
        }
        Ok(Self { state, tasks, router })
    }
}

/// Statements are spread over all the tasks, and so is whatever follows a shuffle. Each task costs a
/// stream to every task of the next stage, so other leaves take no more than they have work for.
fn desired_tasks(
    plan: &Plan,
    tasks: usize,
    runtime: &RuntimeEnv,
) -> Option<DesiredTaskCountEventResponse> {
    let is_shuffle = |child: &&Plan| {
        let partitioning =
            child.downcast_ref::<RepartitionExec>().map(RepartitionExec::partitioning);
        matches!(partitioning, Some(Partitioning::Hash(..)))
    };
    // DataFusion takes a single partition to hold every row, which one task's share would not.
    let is_whole = plan.children().is_empty() && plan.output_partitioning().partition_count() == 1;
    if is_whole || plan.downcast_ref::<KeyJoinExec>().is_some_and(|it| !it.template.is_spread()) {
        return Some(DesiredTaskCountEventResponse::maximum(1));
    }
    let desired = match plan.downcast_ref::<ReplayScanExec>() {
        Some(scan) => scan.stage.workers.len(),
        None if plan.is::<RemoteExec>() || plan.children().iter().any(is_shuffle) => tasks,
        None => RowGroups::of(plan, runtime)?.len().clamp(1, tasks),
    };
    Some(DesiredTaskCountEventResponse::desired(desired))
}

/// What each task reads of a leaf.
fn shares(leaf: &Plan, tasks: usize, runtime: &RuntimeEnv) -> Option<Vec<Plan>> {
    if let Some(remote) = leaf.downcast_ref::<RemoteExec>() {
        return (tasks > 1).then(|| (0..tasks).map(|task| remote.for_task(task, tasks)).collect());
    }
    if let Some(scan) = leaf.downcast_ref::<ReplayScanExec>() {
        return Some((0..tasks).map(|task| scan.for_task(task, tasks)).collect());
    }
    Some(RowGroups::of(leaf, runtime)?.dealt(tasks))
}

pub(super) struct Router {
    urls: Vec<Url>,
    /// Where the next stage that does not take every worker begins.
    next: AtomicUsize,
}

impl Router {
    /// A stage with a task for each worker has them in the same order as any other, so that a task
    /// finds the shared rows of its number in its own process. Smaller stages take turns.
    pub(super) fn route(&self, stage: &Plan, tasks: usize) -> Vec<Url> {
        let first = match stage.downcast_ref::<ReplayExec>() {
            _ if tasks >= self.urls.len() => 0,
            // The readers of these two are told where they run.
            Some(replay) => replay.node,
            None if stage.is::<DeliverExec>() => 0,
            None => self.next.fetch_add(tasks, Relaxed),
        };
        self.urls.iter().cycle().skip(first % self.urls.len().max(1)).take(tasks).cloned().collect()
    }
}

pub(crate) fn is_distributed(plan: &Plan) -> bool {
    plan.is::<DistributedExec>()
}

/// Makes every call to a worker carry the lease terms and the trace context of `span`.
pub(crate) fn send_terms(
    config: &mut SessionConfig,
    terms: &LeaseTerms,
    span: &Span,
) -> Result<()> {
    let mut headers = span.headers();
    headers.insert(TERMS_HEADER.to_owned(), BASE64_STANDARD.encode(terms.encode_to_vec()));
    let headers = HeaderMap::try_from(&headers).map_err(|it| internal_datafusion_err!("{it}"))?;
    config.set_distributed_passthrough_headers(headers)
}

pub(super) fn received_terms(headers: &HeaderMap) -> Result<LeaseTerms> {
    let bytes = headers.get(TERMS_HEADER).and_then(|value| BASE64_STANDARD.decode(value).ok());
    let terms = bytes.and_then(|bytes| LeaseTerms::decode(bytes.as_slice()).ok());
    terms.ok_or_else(|| internal_datafusion_err!("the stage came without its connections"))
}

struct Chosen(Vec<Url>);

impl WorkerResolver for Chosen {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.0.clone())
    }
}
