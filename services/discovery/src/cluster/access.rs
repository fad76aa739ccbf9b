//! Keeps access closed when a namespace loses its last AccessPolicy.
//!
//! A planner remembers that it has seen a policy. For the planners that start later, the operator
//! leaves a ConfigMap as a marker. An administrator opens access by deleting it.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use kube::api::ObjectMeta;
use kube::runtime::reflector::Store;
use tokio::sync::watch;
use tributary_crds::AccessPolicy;

use super::Namespace;
use super::reflectors::Reflectors;

pub const ACCESS_MARKER: &str = "tributary-access";
const LABEL: &str = "tributary.dev/requires-policies";

pub fn access_marker() -> ConfigMap {
    let about = "While this exists, Tributary denies everything that no AccessPolicy grants. \
                 Delete it after the last AccessPolicy to let every user read everything.";
    let labels = Some([(LABEL.to_owned(), "true".to_owned())].into());
    ConfigMap {
        metadata: ObjectMeta { name: Some(ACCESS_MARKER.into()), labels, ..ObjectMeta::default() },
        data: Some([("about".to_owned(), about.to_owned())].into()),
        ..ConfigMap::default()
    }
}

impl Namespace {
    /// Whether there is a policy and no marker.
    pub async fn lacks_access_marker(&self) -> watch::Receiver<bool> {
        let mut reflectors = Reflectors::default();
        let (api, kind) = self.untyped::<AccessPolicy>();
        let (policies, markers) = (reflectors.add(api, kind, ""), self.markers(&mut reflectors));
        reflectors.follow(move || !policies.is_empty() && markers.is_empty()).await
    }

    pub(super) fn markers(&self, reflectors: &mut Reflectors) -> Store<ConfigMap> {
        reflectors.add(Api::default_namespaced(self.client.clone()), (), LABEL)
    }
}

/// Whether a planner requires policies, given all that it has seen.
#[derive(Default)]
pub(super) struct Latch {
    is_set: bool,
    had_marker: bool,
    was_closed: bool,
}

impl Latch {
    pub(super) fn update(&mut self, has_policies: bool, has_marker: bool) -> bool {
        let is_released = self.had_marker && !has_marker;
        let is_set = has_policies || has_marker || (self.is_set && !is_released);
        let is_closed = is_set && !has_policies;
        if is_closed && !self.was_closed {
            tracing::warn!(
                "no AccessPolicy is left, and all access stays closed; add one, or delete the \
                 ConfigMap {ACCESS_MARKER} to let everyone read everything"
            );
        }
        *self = Self { is_set, had_marker: has_marker, was_closed: is_closed };
        is_set
    }
}

#[cfg(test)]
mod tests {
    use super::Latch;

    /// Each step has `p` if there is a policy, and `m` if there is a marker.
    fn is_set_after(steps: &[&str]) -> bool {
        let mut latch = Latch::default();
        steps.iter().fold(false, |_, it| latch.update(it.contains('p'), it.contains('m')))
    }

    #[test]
    fn only_deleting_the_marker_after_the_last_policy_opens_access() {
        for open in [&[""][..], &["p", "pm", "m", ""], &["m", ""], &["pm", ""]] {
            assert!(!is_set_after(open), "{open:?}");
        }
        for closed in [&["m"][..], &["p", "pm", "m"], &["p", "", ""], &["pm", "p", ""]] {
            assert!(is_set_after(closed), "{closed:?}");
        }
    }
}
