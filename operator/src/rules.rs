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
use crate::status::{self, Verdict};

pub(crate) async fn reconcile<K: Resource<DynamicType = ()>>(
    object: Arc<DynamicObject>,
    context: Arc<Context>,
) -> Result<(), Error> {
    let (key, report) = ((K::kind(&()).into_owned(), object.name_any()), context.live.report());
    let found = report.rules.get(&key).filter(|found| found.revision == revision(&object));
    let Some(found) = found else { return Ok(()) };
    let faults = context.examination.of(&context.live.current().catalog).await?;
    let is_early = report.sources.values().any(|source| source.state == State::Pending);
    let verdict = match (&found.invalid, faults.get(&key)) {
        (Some(problem), _) => Verdict::not_ready(problem),
        // What it lacks may be in a source that is still being discovered.
        (None, Some(_)) if is_early => return Ok(()),
        (None, Some(fault)) => Verdict::not_ready(&Problem::new("Broken", fault)),
        (None, None) => Verdict::ready("Bound", "everything that it names exists"),
    };
    status::report::<K>(&context, &object, status::observe(&object, [verdict])).await
}
