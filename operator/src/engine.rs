//! The QueryEngine controller: reports whether the engine answers.

use std::sync::Arc;

use kube::ResourceExt;
use kube::api::DynamicObject;
use tributary_crds::{QueryEngine, QueryEngineStatus};
use tributary_discovery::State;
use tributary_discovery::cluster::revision;

use crate::context::Context;
use crate::error::Error;
use crate::status::{self, ConditionState};

pub(crate) async fn reconcile(
    object: Arc<DynamicObject>,
    context: Arc<Context>,
) -> Result<(), Error> {
    let report = context.live.report();
    let found = report.engines.get(&object.name_any());
    let Some(found) = found.filter(|found| found.revision == revision(&object)) else {
        return Ok(());
    };
    let condition = match &found.state {
        State::Pending => return Ok(()),
        State::Ready => ConditionState::ready("Connected", "the engine answers"),
        State::Failed(problem) => ConditionState::not_ready(problem),
    };
    let known = |text: &str| (!text.is_empty()).then(|| text.to_owned());
    let status = QueryEngineStatus {
        observation: status::observe(&object, [condition]),
        engine: known(found.kind),
        version: known(&found.version),
    };
    status::report::<QueryEngine>(&context, &object, status).await
}
