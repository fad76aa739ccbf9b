//! Writes a resource's status, and an Event for each condition that changed. Writes nothing when
//! nothing did.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use kube::api::{DynamicObject, Patch};
use kube::runtime::events::{Event, EventType};
use kube::{Resource, ResourceExt};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tributary_crds::{Observation, READY};
use tributary_discovery::Problem;

use crate::context::{Context, apply_params};
use crate::error::Error;

/// The longest message that the API server accepts in an Event.
const MAX_MESSAGE_BYTES: usize = 1024;

/// A condition without its times.
pub(crate) struct ConditionState {
    pub(crate) name: &'static str,
    pub(crate) holds: bool,
    pub(crate) reason: &'static str,
    pub(crate) message: String,
}

impl ConditionState {
    pub(crate) fn ready(reason: &'static str, message: impl Into<String>) -> Self {
        Self { name: READY, holds: true, reason, message: message.into() }
    }

    pub(crate) fn not_ready(problem: &Problem) -> Self {
        Self { holds: false, ..Self::ready(problem.reason, &problem.message) }
    }
}

/// The status that `object` has, or an empty one.
pub(crate) fn current<S: DeserializeOwned + Default>(object: &DynamicObject) -> S {
    Deserialize::deserialize(&object.data["status"]).unwrap_or_default()
}

/// Makes the conditions of a status. A condition keeps its transition time until its status
/// changes.
pub(crate) fn observe(
    object: &DynamicObject,
    states: impl IntoIterator<Item = ConditionState>,
) -> Observation {
    let (before, observed_generation) = (current::<Observation>(object), object.meta().generation);
    let condition = |ConditionState { name, holds, reason, mut message }| {
        let status = if holds { "True" } else { "False" };
        let since = before.condition(name).filter(|before| before.status == status);
        let since = since.map(|before| before.last_transition_time.clone());
        message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
        Condition {
            type_: name.to_owned(),
            status: status.to_owned(),
            reason: reason.to_owned(),
            message,
            observed_generation,
            last_transition_time: since.unwrap_or_else(|| Time(Timestamp::now())),
        }
    };
    Observation { observed_generation, conditions: states.into_iter().map(condition).collect() }
}

pub(crate) async fn report<K: Resource<DynamicType = ()>>(
    context: &Context,
    object: &DynamicObject,
    status: impl Serialize,
) -> Result<(), Error> {
    let status = json!(status);
    if status == object.data["status"] {
        return Ok(());
    }
    let (api, kind) = context.namespace.untyped::<K>();
    // With `resourceVersion`, the API server refuses a status computed from a stale object.
    let patch = json!({
        "apiVersion": kind.api_version,
        "kind": kind.kind,
        "metadata": {"resourceVersion": object.resource_version()},
        "status": status,
    });
    let written =
        api.patch_status(&object.name_any(), &apply_params(), &Patch::Apply(patch)).await?;

    let before = current::<Observation>(object);
    for condition in current::<Observation>(&written).conditions {
        // Ready is good when it holds; every other condition names a problem.
        let is_good = (condition.status == "True") == (condition.type_ == READY);
        let has_changed = match before.condition(&condition.type_) {
            Some(before) => before.reason != condition.reason,
            None => condition.type_ == READY || !is_good,
        };
        if has_changed {
            let event = Event {
                type_: if is_good { EventType::Normal } else { EventType::Warning },
                reason: condition.reason,
                note: Some(condition.message),
                action: "Reconcile".to_owned(),
                secondary: None,
            };
            if let Err(error) = context.events.publish(&event, &object.object_ref(&kind)).await {
                tracing::warn!(resource = object.name_any(), %error, "cannot record an Event");
            }
        }
    }
    Ok(())
}
