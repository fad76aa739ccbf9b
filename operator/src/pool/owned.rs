//! Applies or removes one of a pool's objects.

use kube::api::{DeleteParams, DynamicObject};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};
use tributary_crds::WorkerPool;
use tributary_discovery::cluster::WORKER_PREFIX;

use super::objects::labels;
use crate::context::{Context, owned_by};
use crate::owned::apply;

fn name(pool: &DynamicObject) -> String {
    format!("{WORKER_PREFIX}{}", pool.name_any())
}

/// Returns the object as the API server has it.
pub(super) async fn ensure<K: Resource<DynamicType = ()>>(
    context: &Context,
    pool: &DynamicObject,
    spec: Value,
) -> kube::Result<DynamicObject> {
    let metadata = json!({"labels": labels(&pool.name_any()), "ownerReferences": owned_by::<WorkerPool>(pool)});
    apply::<K>(context, &name(pool), metadata, spec).await
}

pub(super) async fn remove<K: Resource<DynamicType = ()>>(
    context: &Context,
    pool: &DynamicObject,
) -> kube::Result<()> {
    let (api, _) = context.namespace.untyped::<K>();
    let is_ours = |live: DynamicObject| live.owner_references() == owned_by::<WorkerPool>(pool);
    if api.get_opt(&name(pool)).await?.is_some_and(is_ours) {
        api.delete(&name(pool), &DeleteParams::default()).await?;
    }
    Ok(())
}
