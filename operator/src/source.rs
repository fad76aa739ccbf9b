//! The DataSource controller: publishes the discovered schema, and reports on it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::{DeleteParams, DynamicObject, ListParams, Patch};
use kube::{Api, ResourceExt};
use tributary_crds::{DataSource, DataSourceStatus};
use tributary_discovery::cluster::{Publication, SCHEMA_LABEL, revision};
use tributary_discovery::{SourceReport, State};

use crate::context::{Context, apply_params, owned_by};
use crate::error::Error;
use crate::status::{self, ConditionState};

pub(crate) async fn reconcile(
    object: Arc<DynamicObject>,
    context: Arc<Context>,
) -> Result<(), Error> {
    let (name, report) = (object.name_any(), context.live.report());
    let is_current =
        |it: &&Arc<SourceReport>| it.revisions.split(' ').next() == Some(&revision(&object));
    let Some(found) = report.sources.get(&name).filter(is_current) else { return Ok(()) };
    match &found.state {
        State::Pending => Ok(()),
        State::Ready => {
            let publication = context.publications.of(&name, found, &report).await?;
            publish(&context, &object, found, &publication).await
        }
        // The status keeps the version of the last good schema.
        State::Failed(problem) => {
            let observation = status::observe(&object, [ConditionState::not_ready(problem)]);
            let schema = found.schema.clone();
            let status = DataSourceStatus { observation, schema, ..status::current(&object) };
            status::report::<DataSource>(&context, &object, status).await
        }
    }
}

async fn publish(
    context: &Context,
    object: &DynamicObject,
    found: &SourceReport,
    publication: &Publication,
) -> Result<(), Error> {
    let api = Api::<Secret>::default_namespaced(context.namespace.client.clone());
    let uid = object.uid().unwrap_or_default();
    let ours = ListParams::default().labels(&format!("{SCHEMA_LABEL}={uid}"));
    let stored = api.list_metadata(&ours).await?;
    let mut stale: BTreeSet<String> = stored.iter().map(ResourceExt::name_any).collect();
    for part in publication.parts.iter().filter(|part| !stale.remove(&part.name_any())) {
        let mut part = part.clone();
        part.metadata.labels = Some(BTreeMap::from([(SCHEMA_LABEL.to_owned(), uid.clone())]));
        part.metadata.owner_references = Some(owned_by::<DataSource>(object));
        api.patch_metadata(&part.name_any(), &apply_params(), &Patch::Apply(&part)).await?;
    }

    let ready = ConditionState::ready("Published", "the tables can be queried");
    let status = DataSourceStatus {
        observation: status::observe(object, [ready, degraded(found)]),
        schema: found.schema.clone(),
        tables: found.schemas.values().map(|it| it.tables.len()).sum::<usize>().try_into().ok(),
        schema_version: Some(publication.version.clone()),
    };
    status::report::<DataSource>(context, object, status).await?;

    for name in stale {
        api.delete(&name, &DeleteParams::default()).await?;
    }
    // An older operator wrote the parts where more users could read them.
    let config_maps = Api::<ConfigMap>::default_namespaced(context.namespace.client.clone());
    for part in config_maps.list_metadata(&ours).await? {
        config_maps.delete(&part.name_any(), &DeleteParams::default()).await?;
    }
    Ok(())
}

fn degraded(found: &SourceReport) -> ConditionState {
    let unreadable: Vec<_> = found.schemas.values().flat_map(|it| &it.unreadable).collect();
    let tables = unreadable.iter().map(|(name, why)| format!("{name} cannot be read: {why}"));
    let problems: Vec<String> = tables.chain(found.unused_copies.iter().cloned()).collect();
    let (reason, message) = match (problems.len(), unreadable.len()) {
        (0, _) => ("Whole", "every table and every copy can be used".to_owned()),
        (_, 0) => ("CopiesUnused", problems.join("; ")),
        _ => ("TablesUnreadable", problems.join("; ")),
    };
    ConditionState { name: "Degraded", holds: !problems.is_empty(), reason, message }
}
