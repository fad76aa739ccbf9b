//! The WorkerPool controller: a Deployment, a Service, a disruption budget and an autoscaler.

mod objects;
mod owned;
mod pods;

use std::sync::Arc;

use k8s_openapi::api::apps::v1::{Deployment, DeploymentStatus};
use k8s_openapi::api::autoscaling::v2::HorizontalPodAutoscaler;
use k8s_openapi::api::core::v1::{PodTemplateSpec, Service};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde::Deserialize;
use tributary_crds::{WorkerPool, WorkerPoolSpec, WorkerPoolStatus};
use tributary_discovery::Problem;

use crate::context::Context;
use crate::error::Error;
use crate::status::{self, ConditionState};
pub(crate) use objects::POOL_LABEL;
use owned::{ensure, remove};
pub(crate) use pods::of_pod;

pub(crate) async fn reconcile(
    pool: Arc<DynamicObject>,
    context: Arc<Context>,
) -> Result<(), Error> {
    let selector = format!("{POOL_LABEL}={}", pool.name_any());
    let mut status = WorkerPoolStatus { selector, ..status::current(&pool) };
    let mut outcome = Ok(());
    let failed =
        |reason, message: String| ConditionState::not_ready(&Problem::new(reason, message));

    let condition =
        match (WorkerPoolSpec::deserialize(&pool.data["spec"]), &context.templates.worker) {
            (Err(error), _) => failed("Invalid", format!("spec: {error}")),
            (_, None) => failed("TemplateMissing", "the operator has no --worker-template".into()),
            (Ok(spec), Some(template)) => match apply(&context, &pool, &spec, template).await {
                Ok(deployment) => {
                    let counts: DeploymentStatus = status::current(&deployment);
                    status.replicas = counts.replicas.unwrap_or_default();
                    status.ready_replicas = counts.ready_replicas.unwrap_or_default();
                    let state = readiness(spec.replicas, deployment.metadata.generation, &counts);
                    let problem = match state.holds {
                        true => None,
                        false => pods::first_problem(&context, &status.selector).await?,
                    };
                    problem.map_or(state, |it| ConditionState::not_ready(&it))
                }
                Err(kube::Error::Api(refusal)) => {
                    outcome = Err(kube::Error::Api(refusal.clone()).into());
                    failed("Refused", refusal.message)
                }
                Err(error) => return Err(error.into()),
            },
        };
    status.observation = status::observe(&pool, [condition]);
    status::report::<WorkerPool>(&context, &pool, status).await.and(outcome)
}

/// Returns the Deployment.
async fn apply(
    context: &Context,
    pool: &DynamicObject,
    spec: &WorkerPoolSpec,
    template: &PodTemplateSpec,
) -> kube::Result<DynamicObject> {
    let name = &pool.name_any();
    ensure::<Service>(context, pool, objects::service(name, template)).await?;
    ensure::<PodDisruptionBudget>(context, pool, objects::disruption_budget(name)).await?;
    match spec.autoscaling.map(|bounds| objects::autoscaler(name, bounds)) {
        Some(spec) => ensure::<HorizontalPodAutoscaler>(context, pool, spec).await.map(drop)?,
        None => remove::<HorizontalPodAutoscaler>(context, pool).await?,
    }
    ensure::<Deployment>(context, pool, objects::deployment(name, spec, template)).await
}

fn readiness(wanted: i32, generation: Option<i64>, pods: &DeploymentStatus) -> ConditionState {
    let ready = pods.ready_replicas.unwrap_or_default();
    let message = format!("{ready} of {wanted} workers are ready");
    let counts = [pods.replicas, pods.updated_replicas, pods.ready_replicas];
    let is_rolled_out = pods.observed_generation == generation
        && counts.iter().all(|count| count.unwrap_or_default() == wanted);
    // A quota or an admission policy that refuses the pods shows only here.
    let mut conditions = pods.conditions.iter().flatten();
    match conditions.find(|it| it.type_ == "ReplicaFailure" && it.status == "True") {
        Some(failure) => ConditionState::not_ready(&Problem::new(
            "Refused",
            failure.message.clone().unwrap_or(message),
        )),
        None if is_rolled_out => ConditionState::ready("Available", message),
        None => ConditionState::not_ready(&Problem::new("Progressing", message)),
    }
}
