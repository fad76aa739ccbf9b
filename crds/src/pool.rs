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
    /// Each worker's CPU and memory. Queries may use three quarters of the memory limit.
    /// Default: the chart's workers.resources.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourceRequirements>,
    /// Labels that a node must have to run these workers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<BTreeMap<String, String>>,
    /// The taints that these workers tolerate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerations: Option<Vec<Toleration>>,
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
}

fn number<const N: i32>() -> i32 {
    N
}
