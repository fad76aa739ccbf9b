//! One Materialization: the reader of its store, and the tables that it covers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tributary_catalog::{Engine, Materialization, Source, SqlName, TableName, VirtualTable};
use tributary_connector_api::Connector;
use tributary_copies::Reader;
use tributary_crds::{MaterializationSpec, RefreshMode, Secrets, StoreSpec};

use crate::manifests::{Declared, Manifests, did_you_mean, schema_name};
use crate::report::{CopySource, MaterializationReport, Problem, SourceReport, State};
use crate::selection::Selection;

const POSTGRES_PORT: u16 = 5432;
/// A copy takes no connections.
const NO_LIMIT: u32 = u32::MAX;

/// A condition's reason, and its message.
type Fault = (&'static str, String);

pub(super) struct MaterializationSlot {
    pub(super) report: MaterializationReport,
    pub(super) store: Option<OpenStore>,
    generation: i64,
    view: Option<SqlName>,
}

pub(super) struct OpenStore {
    pub(super) reader: Arc<Reader>,
    pub(super) connector: Arc<dyn Connector>,
    settings: (StoreSpec, Secrets),
}

impl MaterializationSlot {
    /// Keeps the store of `previous` if its settings are the same. A worker only opens the store,
    /// since its plans list their files.
    pub(super) fn update(
        name: &str,
        declared: &Declared<MaterializationSpec>,
        manifests: &Manifests,
        previous: Option<Self>,
        is_worker: bool,
    ) -> Self {
        let mut slot = Self {
            report: MaterializationReport {
                revision: declared.origin.revision.clone(),
                file: declared.origin.place.clone(),
                is_being_deleted: manifests.being_deleted.contains(name),
                spec: declared.spec.clone().ok(),
                source: None,
                state: State::Ready,
            },
            store: None,
            generation: declared.origin.generation,
            view: None,
        };
        let resolved = declared.valid().and_then(|spec| {
            let own = |(reason, why)| Problem::new(reason, declared.origin.error_message(why));
            let previous = previous.and_then(|it| it.store);
            // The replicator guards the source's slot even if the store cannot be opened.
            let found = if is_worker { Ok(()) } else { slot.find_source(spec, manifests) };
            slot.store = Some(open(name, spec, manifests, previous, is_worker).map_err(own)?);
            found.map_err(own)
        });
        slot.report.state = resolved.map_or_else(State::Failed, |()| State::Ready);
        slot
    }

    fn find_source(&mut self, spec: &MaterializationSpec, all: &Manifests) -> Result<(), Fault> {
        if let Some(view) = &spec.view {
            let found =
                all.views.get(view).and_then(|it| it.spec.as_ref().ok()).ok_or_else(|| {
                    let hint = did_you_mean(view, all.views.keys());
                    (
                        "ViewMissing",
                        format!("spec.view: there is no valid VirtualView {view:?}{hint}"),
                    )
                })?;
            self.view =
                Some(SqlName { schema: schema_name(found.schema()), name: schema_name(view) });
            return Ok(());
        }
        let name = spec.source.as_deref().unwrap_or_default();
        let source = all.sources.get(name).and_then(|it| it.spec.as_ref().ok());
        let engine = source.and_then(|it| it.engines.first()).ok_or_else(|| {
            let hint = did_you_mean(name, all.sources.keys());
            ("SourceMissing", format!("spec.source: there is no valid DataSource {name:?}{hint}"))
        })?;
        let engine = engine.name.clone();
        let settings = all.engines.get(&engine).and_then(|it| it.spec.as_ref().ok());
        let settings = settings.ok_or_else(|| {
            ("EngineMissing", format!("spec.source: there is no valid QueryEngine {engine:?}"))
        })?;
        let database = settings.postgres.as_ref().map(|it| {
            (it.host.to_lowercase(), it.port.unwrap_or(POSTGRES_PORT), it.database.clone())
        });
        if database.is_none() && spec.refresh.mode == RefreshMode::Changes {
            let why = format!(
                "spec.refresh.mode: changes needs PostgreSQL, and {engine:?} is not; use full"
            );
            return Err(("Invalid", why));
        }
        self.report.source = Some(CopySource { engine, database });
        Ok(())
    }

    /// `None` if queries may not use it.
    pub(super) fn catalog_entry(
        &self,
        sources: &BTreeMap<String, Arc<SourceReport>>,
    ) -> Option<Materialization> {
        let MaterializationReport { spec, source, state, is_being_deleted, .. } = &self.report;
        let spec = spec.as_ref().filter(|_| *state == State::Ready && !is_being_deleted)?;
        let found = spec.source.as_ref().and_then(|it| sources.get(it));
        Some(Materialization {
            engine: source.as_ref().map(|it| it.engine.clone()),
            // PostgreSQL is asked questions while a table is being loaded.
            connections: 1 + u32::from(source.as_ref().is_some_and(|it| it.database.is_some())),
            follows_changes: spec.refresh.mode == RefreshMode::Changes,
            tables: self.view.clone().map(|it| [it].into()).or_else(|| covered(spec, found?)),
        })
    }

    pub(super) fn engine_entry(&self) -> Option<Engine> {
        Some(Engine {
            kind: "materialization".to_owned(),
            version: String::new(),
            generation: self.generation,
            connections: NO_LIMIT,
            costs: self.store.as_ref()?.connector.costs(),
            policy: Default::default(),
            staging: None,
        })
    }
}

fn open(
    name: &str,
    spec: &MaterializationSpec,
    manifests: &Manifests,
    previous: Option<OpenStore>,
    is_worker: bool,
) -> Result<OpenStore, Fault> {
    if manifests.engines.contains_key(name) {
        let why = "metadata.name: it is an engine too, and a QueryEngine has that name; rename it";
        return Err(("Invalid", why.to_owned()));
    }
    let secrets = manifests.secrets_for(&spec.store.as_engine());
    let settings = (spec.store.clone(), secrets.map_err(|why| ("CredentialsMissing", why))?);
    if let Some(same) = previous.filter(|it| it.settings == settings) {
        return Ok(same);
    }
    let reader = tributary_connectors::connect_copies(name, &settings.0, &settings.1);
    let reader =
        reader.map_err(|error| ("Misconfigured", format!("spec.store: {}", error.message)))?;
    if !is_worker {
        reader.watch();
    }
    Ok(OpenStore { connector: reader.connector(), reader, settings })
}

/// `None` while the source's tables are unknown. A partition is left to its parent's copy.
fn covered(spec: &MaterializationSpec, source: &SourceReport) -> Option<BTreeSet<SqlName>> {
    let all = || source.schemas.values().flat_map(|it: &Source| it.tables.values());
    if source.state != State::Ready && all().next().is_none() {
        return None;
    }
    let selection = Selection::of_tables(spec.tables.as_ref()).ok()?;
    let wanted = || all().filter(|it| selection.offers(&it.name));
    let stored = wanted().map(|it| (&it.authority.table.namespace, &it.authority.table.name));
    let stored: BTreeSet<_> = stored.collect();
    let has_parent = |table: &VirtualTable| {
        let parent = table.authority.table.details.partition_of.as_ref().map(|it| &it.parent);
        parent.is_some_and(|TableName { namespace, name }| stored.contains(&(namespace, name)))
    };
    Some(wanted().filter(|it| !has_parent(it)).map(|it| SqlName::of(it)).collect())
}
