//! Leaves the marker that keeps planners closed if the last AccessPolicy is deleted.
//!
//! The marker has no owner and is never removed here, since only an administrator may open access.

use std::time::Duration;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use kube::api::Patch;
use tributary_discovery::cluster::{ACCESS_MARKER, Namespace, access_marker};

use crate::context::apply_params;

/// Time for the watch to show a new marker, or for the API server to recover.
const PAUSE: Duration = Duration::from_secs(2);

pub(crate) async fn keep_marker(namespace: &Namespace) {
    let api = Api::<ConfigMap>::default_namespaced(namespace.client.clone());
    let mut is_missing = namespace.lacks_access_marker().await;
    while is_missing.wait_for(|it| *it).await.is_ok() {
        let marker = Patch::Apply(access_marker());
        if let Err(error) = api.patch(ACCESS_MARKER, &apply_params(), &marker).await {
            tracing::warn!(%error, "cannot create the ConfigMap {ACCESS_MARKER}; trying again");
        }
        tokio::time::sleep(PAUSE).await;
    }
}
