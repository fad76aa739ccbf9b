//! The specs of the objects that make up a WorkerPool. No I/O.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{
    Affinity, Container, EnvVar, PodAffinity, PodAffinityTerm, PodAntiAffinity, PodTemplateSpec,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde_json::{Value, json};
use tributary_crds::{
    API_VERSION, Autoscaling, PoolPlacement, Quantity, Relation, WorkerPoolSpec, query_memory_limit,
};
use tributary_discovery::cluster::WORKER_PORT;

pub(crate) const POOL_LABEL: &str = "tributary.dev/pool";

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
    pod.affinity = spec.placement.as_ref().and_then(affinity).or(pod.affinity.take());
    if let Some(worker) = pod.containers.first_mut() {
        worker.resources = spec.resources.clone().or(worker.resources.take());
        limit_query_memory(worker);
    }
    json!({
        "replicas": spec.replicas,
        "selector": {"matchLabels": labels(pool)},
        "strategy": {"rollingUpdate": {"maxUnavailable": 0}},
        "template": template,
    })
}

fn affinity(placement: &PoolPlacement) -> Option<Affinity> {
    let match_labels = Some(placement.engine_labels.clone());
    let required_during_scheduling_ignored_during_execution = Some(vec![PodAffinityTerm {
        label_selector: Some(LabelSelector { match_labels, match_expressions: None }),
        namespaces: placement.engine_namespace.clone().map(|namespace| vec![namespace]),
        topology_key: placement.topology_key.as_deref().unwrap_or("kubernetes.io/hostname").into(),
        ..Default::default()
    }]);
    let mut affinity = Affinity::default();
    match placement.relation {
        Relation::Apart => {
            affinity.pod_anti_affinity = Some(PodAntiAffinity {
                required_during_scheduling_ignored_during_execution,
                ..Default::default()
            });
        }
        Relation::Beside => {
            affinity.pod_affinity = Some(PodAffinity {
                required_during_scheduling_ignored_during_execution,
                ..Default::default()
            });
        }
        Relation::Either => return None,
    }
    Some(affinity)
}

/// Sets the worker's `--memory-limit` from its container's limit.
fn limit_query_memory(worker: &mut Container) {
    let limits = worker.resources.as_ref().and_then(|resources| resources.limits.as_ref());
    let limit = limits.and_then(|limits| limits.get("memory")?.0.parse().ok());
    if let Some(Quantity(bytes)) = limit {
        worker.env.get_or_insert_default().push(EnvVar {
            name: "TRIBUTARY_MEMORY_LIMIT".to_owned(),
            value: Some(query_memory_limit(bytes).to_string()),
            value_from: None,
        });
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
