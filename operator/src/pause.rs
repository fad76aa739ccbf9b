//! Lets an administrator keep the operator away from one resource, as during a repair by hand.

use kube::api::DynamicObject;
use kube::{Resource, ResourceExt};
use serde_json::{Map, Value, json};
use tributary_crds::Observation;

use crate::context::Context;
use crate::error::Error;
use crate::status::{self, ConditionState};

const ANNOTATION: &str = "tributary.dev/paused";
const PAUSED: &str = "Paused";

pub(crate) fn is_paused(object: &DynamicObject) -> bool {
    object.annotations().get(ANNOTATION).is_some_and(|it| it == "true")
}

/// Adds a condition to the status, and leaves the rest as it was last observed.
pub(crate) async fn report<K: Resource<DynamicType = ()>>(
    context: &Context,
    object: &DynamicObject,
) -> Result<(), Error> {
    let message = format!("the operator leaves it alone while it has the annotation {ANNOTATION}");
    let paused = ConditionState { name: PAUSED, holds: true, reason: PAUSED, message };
    let mut conditions = status::current::<Observation>(object).conditions;
    conditions.retain(|it| it.type_ != PAUSED);
    conditions.extend(status::observe(object, [paused]).conditions);
    let mut status: Map<String, Value> = status::current(object);
    status.insert("conditions".to_owned(), json!(conditions));
    status::report::<K>(context, object, status).await
}
