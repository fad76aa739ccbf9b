//! Applies an object that the operator owns. Writes only if the object differs from its spec.

use std::hash::{DefaultHasher, Hash, Hasher};

use kube::Resource;
use kube::api::{DynamicObject, Patch};
use serde_json::{Value, json};

use crate::context::{Context, apply_params};

/// Holds a digest of the spec. It reveals a removed field, which comparing the other fields cannot.
const DIGEST_ANNOTATION: &str = "tributary.dev/spec-digest";

/// `metadata` has its labels and owners. Returns the object as the API server has it.
pub(crate) async fn apply<K: Resource<DynamicType = ()>>(
    context: &Context,
    name: &str,
    mut metadata: Value,
    spec: Value,
) -> kube::Result<DynamicObject> {
    let (api, kind) = context.namespace.untyped::<K>();
    let mut digest = DefaultHasher::new();
    spec.hash(&mut digest);
    metadata["name"] = name.into();
    metadata["annotations"] = json!({DIGEST_ANNOTATION: format!("{:x}", digest.finish())});
    let wanted = json!({"apiVersion": kind.api_version, "kind": kind.kind, "metadata": metadata, "spec": spec});
    match api.get_opt(name).await? {
        Some(live) if contains(&json!(live), &wanted) => Ok(live),
        _ => api.patch(name, &apply_params(), &Patch::Apply(wanted)).await,
    }
}

/// Whether `live` has all of `wanted`. The API server adds defaults and drops empty fields.
fn contains(live: &Value, wanted: &Value) -> bool {
    match wanted {
        Value::Object(fields) => fields.iter().all(|(key, wanted)| contains(&live[key], wanted)),
        Value::Array(items) => items.iter().enumerate().all(|(at, item)| contains(&live[at], item)),
        _ => live == wanted,
    }
}
