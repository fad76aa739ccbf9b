//! Applies or removes one of a pool's objects. Writes only if the object differs from its spec.

use std::hash::{DefaultHasher, Hash, Hasher};

use kube::api::{DeleteParams, DynamicObject, Patch};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};
use tributary_crds::WorkerPool;
use tributary_discovery::cluster::WORKER_PREFIX;

use super::objects::labels;
use crate::context::{Context, apply_params, owned_by};

/// Holds a digest of the spec. It reveals a removed field, which comparing the other fields cannot.
const DIGEST_ANNOTATION: &str = "tributary.dev/spec-digest";

fn name(pool: &DynamicObject) -> String {
    format!("{WORKER_PREFIX}{}", pool.name_any())
}

/// Returns the object as the API server has it.
pub(super) async fn ensure<K: Resource<DynamicType = ()>>(
    context: &Context,
    pool: &DynamicObject,
    spec: Value,
) -> kube::Result<DynamicObject> {
    let (api, kind) = context.namespace.untyped::<K>();
    let mut digest = DefaultHasher::new();
    spec.hash(&mut digest);
    let wanted = json!({
        "apiVersion": kind.api_version,
        "kind": kind.kind,
        "metadata": {
            "name": name(pool),
            "labels": labels(&pool.name_any()),
            "annotations": {DIGEST_ANNOTATION: format!("{:x}", digest.finish())},
            "ownerReferences": owned_by::<WorkerPool>(pool),
        },
        "spec": spec,
    });
    match api.get_opt(&name(pool)).await? {
        Some(live) if contains(&json!(live), &wanted) => Ok(live),
        _ => api.patch(&name(pool), &apply_params(), &Patch::Apply(wanted)).await,
    }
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

/// Whether `live` has all of `wanted`. The API server adds defaults and drops empty fields.
fn contains(live: &Value, wanted: &Value) -> bool {
    match wanted {
        Value::Object(fields) => fields.iter().all(|(key, wanted)| contains(&live[key], wanted)),
        Value::Array(items) => items.iter().enumerate().all(|(at, item)| contains(&live[at], item)),
        _ => live == wanted,
    }
}
