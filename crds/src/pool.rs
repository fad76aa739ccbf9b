//! The WorkerPool resource.
//!
//! It names no image, volume or service account: workers hold every credential, so those are the
//! chart's to choose.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{ResourceRequirements, Toleration};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::WorkerPoolStatus;

/// A set of like workers. Planners use the workers of every pool.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "tributary.dev", version = "v1alpha1", kind = "WorkerPool", namespaced)]
#[kube(doc = "A set of workers that execute the stages of queries.")]
#[kube(status = "WorkerPoolStatus", shortname = "wp", category = "tributary")]
#[kube(scale(
    spec_replicas_path = ".spec.replicas",
    status_replicas_path = ".status.replicas",
    label_selector_path = ".status.selector"
))]
#[serde(rename_all = "camelCase")]
pub struct WorkerPoolSpec {
    /// How many workers to run. With autoscaling, the autoscaler sets this.
    #[serde(default = "number::<2>")]
    #[schemars(range(min = 0))]
    pub replicas: i32,
    /// Bounds within which a HorizontalPodAutoscaler sets replicas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub autoscaling: Option<Autoscaling>,
    /// Each worker's CPU and memory. Queries may use three quarters of the memory limit, or
    /// less of a small one. Default: the chart's workers.resources.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourceRequirements>,
    /// Labels that a node must have to run these workers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<BTreeMap<String, String>>,
    /// The taints that these workers tolerate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerations: Option<Vec<Toleration>>,
    /// Where the workers run in relation to the pods of an engine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placement: Option<PoolPlacement>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PoolPlacement {
    /// apart keeps the workers off the engine's nodes, so they take none of its CPU. beside puts
    /// them there, so rows do not cross the network. either leaves it to the scheduler.
    pub relation: Relation,
    /// The labels of the engine's pods.
    #[schemars(extend("minProperties" = 1))]
    pub engine_labels: BTreeMap<String, String>,
    /// The namespace of those pods. Default: the pool's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub engine_namespace: Option<String>,
    /// The node label that says what counts as one place. Default: kubernetes.io/hostname.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topology_key: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Relation {
    Apart,
    Beside,
    Either,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "self.minReplicas <= self.maxReplicas",
    "message": "must be at least minReplicas",
    "fieldPath": ".maxReplicas",
}]))]
pub struct Autoscaling {
    /// The fewest workers.
    #[serde(default = "number::<1>")]
    #[schemars(range(min = 1))]
    pub min_replicas: i32,
    /// The most workers.
    pub max_replicas: i32,
    /// The mean CPU use to aim for, as a percentage of the request.
    #[serde(default = "number::<70>")]
    #[schemars(range(min = 1))]
    pub target_cpu_percent: i32,
    /// Also scale until each worker's tributary_worker_demand is this, in percent: at 100, every
    /// query has the workers that it would take, to itself. It needs a custom metrics adapter.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub target_demand_percent: Option<i32>,
}

fn number<const N: i32>() -> i32 {
    N
}
