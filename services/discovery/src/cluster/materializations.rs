//! Keeps a deleted Materialization until the replicator has removed its files and its slot.

use kube::ResourceExt;
use kube::api::{Patch, PatchParams};
use serde_json::json;
use tributary_crds::Materialization;

use super::Namespace;

const FINALIZER: &str = "tributary.dev/copies";

impl Namespace {
    pub async fn set_finalizer(&self, name: &str, is_wanted: bool) -> kube::Result<()> {
        let (api, _) = self.untyped::<Materialization>();
        let Some(object) = api.get_opt(name).await? else { return Ok(()) };
        let mut finalizers = object.finalizers().to_vec();
        if finalizers.iter().any(|it| it == FINALIZER) == is_wanted {
            return Ok(());
        }
        finalizers.retain(|it| it != FINALIZER);
        finalizers.extend(is_wanted.then(|| FINALIZER.to_owned()));
        let metadata =
            json!({"finalizers": finalizers, "resourceVersion": object.resource_version()});
        let patch = Patch::Merge(json!({"metadata": metadata}));
        api.patch(name, &PatchParams::default(), &patch).await.map(drop)
    }
}
