//! Runs the replicator's Deployment for as long as there is a Materialization.
//!
//! A deleted one counts until the replicator has cleaned up after it, and removed its finalizer.

use std::time::Duration;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::PodTemplateSpec;
use kube::api::DeleteParams;
use kube::{Api, Resource};
use serde_json::json;
use tokio::time::timeout;

use crate::context::Context;
use crate::leader::OWN_NAME;
use crate::owned::apply;

const NAME: &str = "tributary-replicator";
/// A Deployment that someone has changed or deleted is put right after this long.
const REVIEW_INTERVAL: Duration = Duration::from_secs(30);
const RETRY_DELAY: Duration = Duration::from_secs(2);

pub(crate) async fn keep_deployment(context: &Context) {
    let Some(template) = &context.templates.replicator else { return };
    let mut reports = context.live.subscribe_to_reports();
    // Until the resources have been applied, the report is empty whatever they are.
    context.live.started().await;
    loop {
        let is_wanted = !reports.borrow_and_update().materializations.is_empty();
        let outcome =
            if is_wanted { ensure(context, template).await } else { remove(context).await };
        let pause = match outcome {
            Ok(()) if is_wanted => REVIEW_INTERVAL,
            Ok(()) => Duration::MAX,
            Err(error) => {
                tracing::warn!(%error, "cannot update the Deployment {NAME}; trying again");
                RETRY_DELAY
            }
        };
        timeout(pause, reports.wait_for(|it| it.materializations.is_empty() == is_wanted))
            .await
            .ok();
    }
}

fn deployments(context: &Context) -> Api<Deployment> {
    Api::default_namespaced(context.namespace.client.clone())
}

/// Its owner is the operator's own Deployment, so that an uninstall removes it.
async fn ensure(context: &Context, template: &PodTemplateSpec) -> kube::Result<()> {
    let owner = deployments(context).get_opt(OWN_NAME).await?.and_then(|it| it.owner_ref(&()));
    let labels =
        json!({"app.kubernetes.io/name": "tributary", "app.kubernetes.io/component": "replicator"});
    let metadata = json!({"labels": labels, "ownerReferences": Vec::from_iter(owner)});
    let spec = json!({"replicas": 1, "selector": {"matchLabels": labels}, "template": template});
    apply::<Deployment>(context, NAME, metadata, spec).await.map(drop)
}

async fn remove(context: &Context) -> kube::Result<()> {
    if deployments(context).get_opt(NAME).await?.is_some() {
        deployments(context).delete(NAME, &DeleteParams::background()).await?;
    }
    Ok(())
}
