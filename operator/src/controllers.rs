//! Starts the controllers, and retries their failed reconciles.

use std::sync::Arc;
use std::time::Instant;

use futures::{Stream, StreamExt};
use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::autoscaling::v2::HorizontalPodAutoscaler;
use k8s_openapi::api::core::v1::{Pod, Secret, Service};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::api::DynamicObject;
use kube::runtime::controller::{Action, Controller};
use kube::runtime::watcher;
use kube::{Api, Resource, ResourceExt};
use tributary_crds::{
    AccessPolicy, DataSource, Materialization, QueryEngine, VirtualView, WorkerPool,
};
use tributary_discovery::cluster::{Namespace, SCHEMA_LABEL};
use tributary_telemetry::metrics;

use crate::context::{Context, Templates};
use crate::error::Error;
use crate::validation::RuleValidator;
use crate::{access, engine, leader, materialization, pause, pool, replicator, rules, source};

/// Runs the controllers whenever this process leads, until `shutdown` completes.
pub async fn run(
    namespace: Namespace,
    templates: Templates,
    validator: RuleValidator,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let lead = |client| {
        let mut namespace = namespace.clone();
        namespace.client = client;
        run_controllers(namespace, templates.clone(), validator.clone())
    };
    leader::while_leading(namespace.client.clone(), lead, shutdown).await
}

async fn run_controllers(namespace: Namespace, templates: Templates, validator: RuleValidator) {
    let live = namespace.discover().await;
    live.export_metrics();
    let context = Arc::new(Context::new(namespace.clone(), live, templates, validator));
    let client = || namespace.client.clone();
    let labelled = |label| watcher::Config::default().labels(label);
    let of_pools = || labelled(pool::POOL_LABEL);

    let engines = controller::<QueryEngine>(&namespace).reconcile_all_on(report_changes(&context));
    let sources = controller::<DataSource>(&namespace)
        .owns(Api::<Secret>::default_namespaced(client()), labelled(SCHEMA_LABEL))
        .reconcile_all_on(report_changes(&context));
    let pools = controller::<WorkerPool>(&namespace)
        .owns(Api::<Deployment>::default_namespaced(client()), of_pools())
        .owns(Api::<Service>::default_namespaced(client()), of_pools())
        .owns(Api::<PodDisruptionBudget>::default_namespaced(client()), of_pools())
        .owns(Api::<HorizontalPodAutoscaler>::default_namespaced(client()), of_pools())
        .watches(Api::<Pod>::default_namespaced(client()), of_pools(), pool::of_pod);
    let views = controller::<VirtualView>(&namespace).reconcile_all_on(report_changes(&context));
    let policies =
        controller::<AccessPolicy>(&namespace).reconcile_all_on(report_changes(&context));
    let copies = controller::<Materialization>(&namespace)
        .reconcile_all_on(report_changes(&context))
        .reconcile_all_on(materialization::progress_changes(&context));
    tokio::join!(
        replicator::keep_deployment(&context),
        run_controller::<Materialization, _>(
            "Materialization",
            copies,
            materialization::reconcile,
            &context
        ),
        access::keep_marker(&namespace),
        run_controller::<QueryEngine, _>("QueryEngine", engines, engine::reconcile, &context),
        run_controller::<DataSource, _>("DataSource", sources, source::reconcile, &context),
        run_controller::<WorkerPool, _>("WorkerPool", pools, pool::reconcile, &context),
        run_controller::<VirtualView, _>(
            "VirtualView",
            views,
            rules::reconcile::<VirtualView>,
            &context
        ),
        run_controller::<AccessPolicy, _>(
            "AccessPolicy",
            policies,
            rules::reconcile::<AccessPolicy>,
            &context
        ),
    );
}

fn controller<K: Resource<DynamicType = ()>>(namespace: &Namespace) -> Controller<DynamicObject> {
    let (api, kind) = namespace.untyped::<K>();
    Controller::new_with(api, watcher::Config::default(), kind)
}

/// Yields whenever discovery has found something new.
fn report_changes(context: &Context) -> impl Stream<Item = ()> + use<> {
    futures::stream::unfold(context.live.subscribe_to_reports(), async |mut reports| {
        reports.changed().await.ok().map(|()| ((), reports))
    })
}

/// Nothing is requeued after a success, so an idle operator does nothing.
async fn run_controller<K, F>(
    kind: &'static str,
    controller: Controller<DynamicObject>,
    reconcile: fn(Arc<DynamicObject>, Arc<Context>) -> F,
    context: &Arc<Context>,
) where
    K: Resource<DynamicType = ()> + 'static,
    F: Future<Output = Result<(), Error>> + Send + 'static,
{
    metrics::operator::controls(kind);
    let attempt = move |object: Arc<DynamicObject>, context: Arc<Context>| async move {
        if object.metadata.deletion_timestamp.is_some() {
            // Kubernetes deletes what it owns.
        } else if pause::is_paused(&object) {
            pause::report::<K>(&context, &object).await?;
        } else {
            let started = Instant::now();
            let outcome = reconcile(object.clone(), context.clone()).await;
            metrics::operator::reconciled(kind, outcome.is_ok(), started.elapsed());
            outcome?;
        }
        context.back_off.reset(&object);
        Ok(Action::await_change())
    };
    let retry = |object: Arc<DynamicObject>, error: &Error, context: Arc<Context>| {
        tracing::warn!(resource = object.name_any(), %error, "cannot reconcile; trying again");
        Action::requeue(context.back_off.next(&object))
    };
    let outcomes = controller.run(attempt, retry, context.clone());
    outcomes
        .for_each(async |outcome| {
            if let Err(kube::runtime::controller::Error::QueueError(error)) = outcome {
                tracing::warn!(%error, "cannot watch; trying again");
            }
        })
        .await;
}
