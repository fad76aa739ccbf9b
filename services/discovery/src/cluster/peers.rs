//! Finds planners and workers in EndpointSlices. No I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use k8s_openapi::api::discovery::v1::{Endpoint, EndpointSlice};
use kube::ResourceExt;

/// A WorkerPool's objects are called this, followed by the pool's name.
pub const WORKER_PREFIX: &str = "tributary-worker-";
/// The name of the port on which a worker takes stages.
pub const WORKER_PORT: &str = "stages";

pub(super) const SERVICE_LABEL: &str = "kubernetes.io/service-name";
const PLANNER_SERVICE: &str = "tributary";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Peers {
    /// `HOST:PORT` of each ready worker.
    pub(super) workers: Vec<String>,
    /// Planners that are starting or stopping count too, since they may hold connections.
    pub(super) planners: u32,
}

impl Peers {
    pub(super) fn of(mut slices: Vec<Arc<EndpointSlice>>) -> Self {
        // A pod with two address families is in two slices, and must count once.
        slices.sort_by_key(|slice| slice.address_type.clone());
        let (mut workers, mut planners) = (BTreeMap::new(), BTreeSet::new());
        for slice in &slices {
            let service = slice.labels().get(SERVICE_LABEL).map_or("", String::as_str);
            let mut ports = slice.ports.iter().flatten();
            let port = ports.find(|port| port.name.as_deref() == Some(WORKER_PORT));
            let port =
                port.and_then(|port| port.port).filter(|_| service.starts_with(WORKER_PREFIX));
            for endpoint in &slice.endpoints {
                let Some(host) = endpoint.addresses.first() else { continue };
                let pod = endpoint.target_ref.as_ref().and_then(|pod| pod.name.clone());
                if service == PLANNER_SERVICE {
                    planners.insert(pod.unwrap_or_else(|| host.clone()));
                } else if let Some(port) = port.filter(|_| is_ready(endpoint)) {
                    let address = address(host, port);
                    workers.entry(pod.unwrap_or_else(|| address.clone())).or_insert(address);
                }
            }
        }
        Self { workers: workers.into_values().collect(), planners: planners.len().max(1) as u32 }
    }
}

fn is_ready(endpoint: &Endpoint) -> bool {
    endpoint.conditions.as_ref().and_then(|conditions| conditions.ready).unwrap_or(true)
}

fn address(host: &str, port: i32) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn slice(service: &str, family: &str, pods: &[(&str, &str, bool)]) -> Arc<EndpointSlice> {
        let endpoints = pods.iter().map(|(pod, host, ready)| {
            json!({"addresses": [host], "targetRef": {"name": pod}, "conditions": {"ready": ready}})
        });
        let slice = json!({
            "metadata": {"labels": {SERVICE_LABEL: service}},
            "addressType": family,
            "ports": [{"name": "http", "port": 1}, {"name": WORKER_PORT, "port": 2}],
            "endpoints": endpoints.collect::<Vec<_>>(),
        });
        Arc::new(serde_json::from_value(slice).unwrap())
    }

    #[test]
    fn each_pod_counts_once_and_only_ready_workers_are_used() {
        let peers = Peers::of(vec![
            slice("tributary-worker-a", "IPv6", &[("a", "fd00::1", true), ("c", "fd00::3", true)]),
            slice(
                "tributary-worker-a",
                "IPv4",
                &[("a", "10.0.0.1", true), ("b", "10.0.0.2", false)],
            ),
            slice("tributary", "IPv4", &[("p", "10.0.1.1", true), ("q", "10.0.1.2", false)]),
            slice("tributary", "IPv6", &[("p", "fd00::9", true)]),
            slice("other", "IPv4", &[("x", "10.0.2.1", true)]),
        ]);
        assert_eq!(peers.workers, ["10.0.0.1:2", "[fd00::3]:2"]);
        assert_eq!(peers.planners, 2);
    }
}
