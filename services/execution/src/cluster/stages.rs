//! Tells datafusion-distributed how to cut our plans into stages.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::prelude::SessionConfig;
use datafusion_distributed::{
    DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedConfig, DistributedExec,
    DistributedExt, DistributedLeafExec, ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse,
    SessionStateBuilderExt, WorkerResolver,
};
use http::HeaderMap;
use itertools::Itertools;
use prost::Message;
use tributary_proto::LeaseTerms;
use tributary_telemetry::Span;
use url::Url;

use super::workers::Workers;
use crate::operators::codec::Codec;
use crate::operators::key_join::KeyJoinExec;
use crate::operators::remote::RemoteExec;

const TERMS_HEADER: &str = "x-tributary-worker-leases";
/// What one connection between two tasks may buffer.
const BUFFER_BYTES: usize = 8 << 20;

/// A session whose plans run on the workers. If the user asked for workers explicitly, even small
/// files are split among them.
pub(crate) fn distributing(
    state: SessionState,
    workers: &Workers,
    is_requested: bool,
    is_measured: bool,
) -> Result<SessionState> {
    let urls = workers.addresses.iter().map(|it| workers.channels.url(it)).try_collect()?;
    let tasks = workers.tasks();
    let mut state = SessionStateBuilder::new_from_existing(state)
        .with_distributed_worker_resolver(Chosen(urls))
        .with_distributed_channel_resolver(workers.channels.clone())
        .with_distributed_user_codec(Codec)
        .with_distributed_desired_task_count_handler(move |event: DesiredTaskCountEvent<'_>| {
            desired_tasks(event.plan, tasks)
        })
        .with_distributed_scale_up_leaf_node_handler(scale_up)
        .with_distributed_planner()
        .build();
    let options = state.config_mut().options_mut();
    if is_requested {
        options.optimizer.repartition_file_min_size = 0;
    }
    let config = DistributedConfig::from_config_options_mut(options)?;
    config.max_tasks_per_stage = tasks;
    config.collect_metrics = is_measured;
    config.worker_connection_buffer_budget_bytes = BUFFER_BYTES;
    if is_requested {
        config.file_scan_config_bytes_per_partition = 1;
    }
    Ok(state)
}

/// Statements are spread over all the tasks, and so is whatever follows a shuffle.
fn desired_tasks(
    plan: &Arc<dyn ExecutionPlan>,
    tasks: usize,
) -> Option<Result<DesiredTaskCountEventResponse>> {
    let is_shuffle = |child: &&Arc<dyn ExecutionPlan>| {
        let partitioning =
            child.downcast_ref::<RepartitionExec>().map(RepartitionExec::partitioning);
        matches!(partitioning, Some(datafusion::physical_plan::Partitioning::Hash(..)))
    };
    if plan.is::<KeyJoinExec>() {
        return Some(Ok(DesiredTaskCountEventResponse::maximum(1)));
    }
    let spreads = plan.is::<RemoteExec>() || plan.children().iter().any(is_shuffle);
    spreads.then(|| Ok(DesiredTaskCountEventResponse::desired(tasks)))
}

fn scale_up(event: ScaleUpLeafNodeEvent<'_>) -> Option<Result<ScaleUpLeafNodeEventResponse>> {
    let remote = event.plan.downcast_ref::<RemoteExec>().filter(|_| event.task_count > 1)?;
    let shares = (0..event.task_count).map(|task| remote.for_task(task, event.task_count));
    let leaf = DistributedLeafExec::try_new(Arc::clone(event.plan), shares);
    Some(leaf.map(|leaf| ScaleUpLeafNodeEventResponse::new(Arc::new(leaf))))
}

pub(crate) fn is_distributed(plan: &Arc<dyn ExecutionPlan>) -> bool {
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
