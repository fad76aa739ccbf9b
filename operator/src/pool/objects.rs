//! The specs of the objects that make up a WorkerPool. No I/O.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{
    Affinity, Container, EnvVar, PodAffinityTerm, PodTemplateSpec, ResourceRequirements,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde_json::{Value, json};
use tributary_crds::{
    API_VERSION, Autoscaling, PoolPlacement, Quantity, Relation, WorkerPoolSpec, query_memory_limit,
};
use tributary_discovery::cluster::WORKER_PORT;

pub(crate) const POOL_LABEL: &str = "tributary.dev/pool";
const DISK: &str = "ephemeral-storage";
/// A pod with no CPU limit has at least these, so that a small request does not make it serial.
const MIN_THREADS: f64 = 2.0;

/// The labels on the pool's objects and pods.
pub(super) fn labels(pool: &str) -> BTreeMap<String, String> {
    let labels = [
        ("app.kubernetes.io/name", "tributary"),
        ("app.kubernetes.io/component", "worker"),
        (POOL_LABEL, pool),
    ];
    labels.into_iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect()
}

pub(super) fn deployment(pool: &str, spec: &WorkerPoolSpec, template: &PodTemplateSpec) -> Value {
    let mut template = template.clone();
    template.metadata.get_or_insert_default().labels.get_or_insert_default().extend(labels(pool));
    let pod = template.spec.get_or_insert_default();
    pod.node_selector = spec.node_selector.clone().or(pod.node_selector.take());
    pod.tolerations = spec.tolerations.clone().or(pod.tolerations.take());
    if let Some(placement) = spec.placement.as_ref().filter(|it| it.relation != Relation::Either) {
        place(pod.affinity.get_or_insert_default(), placement);
    }
    if let Some(worker) = pod.containers.first_mut() {
        if let Some(resources) = &spec.resources {
            replace_resources(worker, resources.clone());
        }
        fit_to_resources(worker);
    }
    json!({
        "replicas": spec.replicas,
        "selector": {"matchLabels": labels(pool)},
        "strategy": {"rollingUpdate": {"maxUnavailable": 0}},
        "template": template,
    })
}

/// Adds the placement to what the template asks for.
fn place(affinity: &mut Affinity, placement: &PoolPlacement) {
    let terms = if placement.relation == Relation::Apart {
        let rules = affinity.pod_anti_affinity.get_or_insert_default();
        &mut rules.required_during_scheduling_ignored_during_execution
    } else {
        let rules = affinity.pod_affinity.get_or_insert_default();
        &mut rules.required_during_scheduling_ignored_during_execution
    };
    let match_labels = Some(placement.engine_labels.clone());
    terms.get_or_insert_default().push(PodAffinityTerm {
        label_selector: Some(LabelSelector { match_labels, match_expressions: None }),
        namespaces: placement.engine_namespace.clone().map(|namespace| vec![namespace]),
        topology_key: placement.topology_key.as_deref().unwrap_or("kubernetes.io/hostname").into(),
        ..Default::default()
    });
}

/// The template's request for disk to spill to stays, unless the pool says something of its own.
fn replace_resources(worker: &mut Container, mut resources: ResourceRequirements) {
    let disk = worker.resources.take().and_then(|it| it.requests?.remove_entry(DISK));
    if !resources.requests.iter().chain(&resources.limits).any(|it| it.contains_key(DISK)) {
        resources.requests.get_or_insert_default().extend(disk);
    }
    worker.resources = Some(resources);
}

/// Sets `--memory-limit` and `--threads` from the container's resources, unless the template does.
/// A process sees its CPU limit by itself, but not its request.
fn fit_to_resources(worker: &mut Container) {
    let ResourceRequirements { limits, requests, .. } =
        worker.resources.clone().unwrap_or_default();
    let (limits, requests) = (limits.unwrap_or_default(), requests.unwrap_or_default());
    let memory = limits.get("memory").and_then(|it| it.0.parse().ok());
    let memory = memory.map(|Quantity(bytes)| query_memory_limit(bytes).to_string());
    let request = requests.get("cpu").filter(|_| !limits.contains_key("cpu"));
    let threads =
        request.and_then(|it| cores(&it.0)).map(|it| it.ceil().max(MIN_THREADS).to_string());
    let env = worker.env.get_or_insert_default();
    for (name, value) in [("TRIBUTARY_MEMORY_LIMIT", memory), ("TRIBUTARY_THREADS", threads)] {
        if value.is_some() && !env.iter().any(|it| it.name == name) {
            env.push(EnvVar { name: name.to_owned(), value, value_from: None });
        }
    }
}

fn cores(quantity: &str) -> Option<f64> {
    match quantity.strip_suffix('m') {
        Some(thousandths) => Some(thousandths.parse::<f64>().ok()? / 1000.0),
        None => quantity.parse().ok(),
    }
}

/// The Service is headless. It exists for its EndpointSlices, in which planners find each worker.
pub(super) fn service(pool: &str, template: &PodTemplateSpec) -> Value {
    let containers = template.spec.iter().flat_map(|pod| &pod.containers);
    let mut ports = containers.flat_map(|container| container.ports.iter().flatten());
    let port = ports.find(|port| port.name.as_deref() == Some(WORKER_PORT));
    json!({
        "clusterIP": "None",
        "selector": labels(pool),
        "ports": [{"name": WORKER_PORT, "port": port.map(|port| port.container_port)}],
    })
}

pub(super) fn disruption_budget(pool: &str) -> Value {
    json!({
        "maxUnavailable": 1,
        "selector": {"matchLabels": labels(pool)},
        "unhealthyPodEvictionPolicy": "AlwaysAllow",
    })
}

/// The autoscaler scales the WorkerPool, not the Deployment, so that only the pool sets `replicas`.
pub(super) fn autoscaler(pool: &str, bounds: Autoscaling) -> Value {
    let target = json!({"type": "Utilization", "averageUtilization": bounds.target_cpu_percent});
    let mut metrics =
        vec![json!({"type": "Resource", "resource": {"name": "cpu", "target": target}})];
    if let Some(percent) = bounds.target_demand_percent {
        let target = json!({"type": "AverageValue", "averageValue": format!("{percent}0m")});
        let pods = json!({"metric": {"name": "tributary_worker_demand"}, "target": target});
        metrics.push(json!({"type": "Pods", "pods": pods}));
    }
    json!({
        "scaleTargetRef": {"apiVersion": API_VERSION, "kind": "WorkerPool", "name": pool},
        "minReplicas": bounds.min_replicas,
        "maxReplicas": bounds.max_replicas,
        "metrics": metrics,
    })
}
