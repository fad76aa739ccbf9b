//! What the controllers share.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use k8s_openapi::api::core::v1::PodTemplateSpec;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::api::{ApiResource, DynamicObject, PatchParams};
use kube::runtime::events::{Recorder, Reporter};
use kube::{Resource, ResourceExt};
use tributary_discovery::Live;
use tributary_discovery::cluster::Namespace;

use crate::error::Error;
use crate::publications::Publications;
use crate::validation::{RuleValidator, ValidationCache};

const FIELD_MANAGER: &str = "tributary-operator";
const MIN_RETRY_DELAY: Duration = Duration::from_millis(250);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);

/// The pods that the operator runs, which the chart supplies.
#[derive(Clone)]
pub struct Templates {
    pub(crate) worker: Option<PodTemplateSpec>,
    pub(crate) replicator: Option<PodTemplateSpec>,
}

impl Templates {
    /// Each is the JSON of a PodTemplateSpec.
    pub fn parse(worker: Option<&str>, replicator: Option<&str>) -> Result<Self, Error> {
        let parse = |role, text: Option<&str>| {
            text.map(serde_json::from_str).transpose().map_err(|error| Error::Template(role, error))
        };
        let worker = parse("worker", worker)?;
        Ok(Self { worker, replicator: parse("replicator", replicator)? })
    }
}

pub(crate) struct Context {
    pub(crate) namespace: Namespace,
    pub(crate) live: Live,
    pub(crate) templates: Templates,
    pub(crate) events: Recorder,
    pub(crate) publications: Publications,
    pub(crate) validation: ValidationCache,
    pub(crate) back_off: BackOff,
}

impl Context {
    pub(crate) fn new(
        namespace: Namespace,
        live: Live,
        templates: Templates,
        validator: RuleValidator,
    ) -> Self {
        let instance = std::env::var("HOSTNAME").ok();
        let reporter = Reporter { controller: FIELD_MANAGER.to_owned(), instance };
        let events = Recorder::new(namespace.client.clone(), reporter);
        let (publications, back_off) = Default::default();
        let validation = ValidationCache::new(validator);
        Self { namespace, live, templates, events, publications, validation, back_off }
    }
}

/// Server-side apply, taking over any field that someone else has set.
pub(crate) fn apply_params() -> PatchParams {
    PatchParams::apply(FIELD_MANAGER).force()
}

/// Owner references that make Kubernetes delete an object when `owner`, a `K`, is deleted.
pub(crate) fn owned_by<K: Resource<DynamicType = ()>>(
    owner: &DynamicObject,
) -> Vec<OwnerReference> {
    owner.controller_owner_ref(&ApiResource::erase::<K>(&())).into_iter().collect()
}

/// The next delay of each resource whose last reconcile failed, by UID.
#[derive(Default)]
pub(crate) struct BackOff(Mutex<HashMap<Option<String>, Duration>>);

impl BackOff {
    pub(crate) fn next(&self, object: &DynamicObject) -> Duration {
        let mut delays = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let longer = |delay: &mut Duration| *delay = MAX_RETRY_DELAY.min(*delay * 2);
        *delays.entry(object.uid()).and_modify(longer).or_insert(MIN_RETRY_DELAY)
    }

    pub(crate) fn reset(&self, object: &DynamicObject) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).remove(&object.uid());
    }
}
