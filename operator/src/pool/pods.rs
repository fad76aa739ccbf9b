//! Says why a pool's pods do not become ready, which its Deployment does not.

use k8s_openapi::api::core::v1::Pod;
use kube::api::{ApiResource, DynamicObject, ListParams};
use kube::runtime::reflector::ObjectRef;
use kube::{Api, ResourceExt};
use tributary_crds::WorkerPool;
use tributary_discovery::Problem;

use super::POOL_LABEL;
use crate::context::Context;

/// The reasons for which a container waits while all is well.
const STARTING: [&str; 2] = ["ContainerCreating", "PodInitializing"];

pub(crate) fn of_pod(pod: Pod) -> Option<ObjectRef<DynamicObject>> {
    let kind = ApiResource::erase::<WorkerPool>(&());
    Some(ObjectRef::new_with(pod.labels().get(POOL_LABEL)?, kind).within(&pod.namespace()?))
}

pub(super) async fn first_problem(
    context: &Context,
    selector: &str,
) -> kube::Result<Option<Problem>> {
    let api = Api::<Pod>::default_namespaced(context.namespace.client.clone());
    Ok(api.list(&ListParams::default().labels(selector)).await?.iter().find_map(problem))
}

fn problem(pod: &Pod) -> Option<Problem> {
    let status = pod.status.as_ref().filter(|_| pod.metadata.deletion_timestamp.is_none())?;
    let described = |reason, what: &str, message: &Option<String>| {
        let message = message.as_deref().unwrap_or_default();
        Problem::new(reason, format!("pod {} {what}: {message}", pod.name_any()))
    };
    let mut conditions = status.conditions.iter().flatten();
    if let Some(it) = conditions.find(|it| it.type_ == "PodScheduled" && it.status == "False") {
        return Some(described("Unschedulable", "cannot be scheduled", &it.message));
    }
    let containers = status.init_container_statuses.iter().chain(&status.container_statuses);
    containers.flatten().find_map(|container| {
        let waiting = container.state.as_ref()?.waiting.as_ref()?;
        let reason = waiting.reason.as_deref().filter(|it| !STARTING.contains(it))?;
        Some(described("PodsFailing", &format!("is in {reason}"), &waiting.message))
    })
}
