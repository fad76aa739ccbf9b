//! The VirtualView and AccessPolicy controllers: report whether their SQL binds.
//!
//! Planners watch both kinds themselves, so a policy holds whether or not an operator runs.

use std::sync::Arc;

use kube::api::DynamicObject;
use kube::{Resource, ResourceExt};
use tributary_discovery::cluster::revision;
use tributary_discovery::{Problem, State};

use crate::context::Context;
use crate::error::Error;
use crate::status::{self, ConditionState};

pub(crate) async fn reconcile<K: Resource<DynamicType = ()>>(
    object: Arc<DynamicObject>,
    context: Arc<Context>,
) -> Result<(), Error> {
    let (key, report) = ((K::kind(&()).into_owned(), object.name_any()), context.live.report());
    let found = report.rules.get(&key).filter(|found| found.revision == revision(&object));
    let Some(found) = found else { return Ok(()) };
    let faults = context.validation.of(&context.live.current().catalog).await?;
    let is_discovering = report.sources.values().any(|source| source.state == State::Pending);
    let condition = match (&found.invalid, faults.get(&key)) {
        (Some(problem), _) => ConditionState::not_ready(problem),
        // The missing table may be in a source that is still being discovered.
        (None, Some(_)) if is_discovering => return Ok(()),
        (None, Some(fault)) => ConditionState::not_ready(&Problem::new("Broken", fault)),
        (None, None) => ConditionState::ready("Bound", "everything that it names exists"),
    };
    status::report::<K>(&context, &object, status::observe(&object, [condition])).await
}
