//! The same resources from a Kubernetes namespace, and the operator's published schemas.
//!
//! Every process watches QueryEngines, Materializations and labelled Secrets, and makes its own connectors. The
//! operator discovers tables and publishes them; planners follow what it publishes.

mod access;
mod materializations;
mod peers;
mod reflectors;

use std::collections::BTreeMap;
use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::{ApiResource, DynamicObject};
use kube::runtime::reflector::{ObjectRef, Store};
use kube::{Api, Client, Resource, ResourceExt};
use serde::Deserialize;
use tokio::sync::watch;
use tributary_crds::{
    AccessPolicy, DataSource, DataSourceStatus, Materialization, QueryEngine, READY, VirtualView,
};

use access::Latch;
pub use access::{ACCESS_MARKER, access_marker};
use peers::{Peers, SERVICE_LABEL};
pub use peers::{WORKER_PORT, WORKER_PREFIX};
use reflectors::Reflectors;

use crate::live::{Live, Role};
pub use crate::manifests::revision;
use crate::manifests::{CREDENTIALS_LABEL, Manifests};
use crate::published::{PART_KEY, Published, PublishedState};
pub use crate::published::{Publication, SCHEMA_LABEL};
use crate::resolver::{Progress, Schedule};

/// The one namespace that an installation serves.
#[derive(Clone)]
pub struct Namespace {
    pub client: Client,
    path_roots: Vec<String>,
}

impl Namespace {
    /// The pod's own namespace, or that of the current kubeconfig context. The `path` of an engine
    /// must be under one of `path_roots`.
    pub async fn current(path_roots: Vec<String>) -> Result<Self, kube::Error> {
        Ok(Self { client: Client::try_default().await?, path_roots })
    }

    /// Objects are read untyped, so that one which does not parse fails alone, not the whole watch.
    pub fn untyped<K: Resource<DynamicType = ()>>(&self) -> (Api<DynamicObject>, ApiResource) {
        let kind = ApiResource::erase::<K>(&());
        (Api::default_namespaced_with(self.client.clone(), &kind), kind)
    }

    /// Returns once the namespace has been listed, however long the API server is unreachable.
    /// With `requires_policies`, access is closed even before there is a first policy.
    pub async fn follow(&self, role: Role, requires_policies: bool) -> Live {
        let schedule = match role {
            Role::Planner => Schedule::FromOperator,
            Role::Worker => Schedule::Never,
        };
        self.start(schedule, requires_policies).await
    }

    /// Like [`Namespace::follow`], but for the operator, which discovers the tables itself.
    pub async fn discover(&self) -> Live {
        self.start(Schedule::WithHealthChecks, false).await
    }

    /// The `HOST:PORT` of every ready worker, and the number of planners.
    pub async fn peers(&self) -> (watch::Receiver<Vec<String>>, watch::Receiver<u32>) {
        let mut reflectors = Reflectors::default();
        let slices =
            reflectors.add(Api::default_namespaced(self.client.clone()), (), SERVICE_LABEL);
        let planners = watch::Sender::new(1);
        let count = planners.subscribe();
        let workers = reflectors.follow(move || {
            let peers = Peers::of(slices.state());
            planners.send_if_modified(|old| std::mem::replace(old, peers.planners) != *old);
            peers.workers
        });
        (workers.await, count)
    }

    async fn start(&self, schedule: Schedule, requires_policies: bool) -> Live {
        let mut reflectors = Reflectors::default();
        let mut stores = BTreeMap::new();
        let mut add = |(api, kind): (Api<DynamicObject>, ApiResource), labels| {
            let name = kind.kind.clone();
            let store = reflectors.add(api, kind, labels);
            stores.insert(name, store.clone());
            store
        };
        let engines = add(self.untyped::<QueryEngine>(), "");
        add(self.untyped::<Secret>(), CREDENTIALS_LABEL);
        add(self.untyped::<Materialization>(), "");
        let sources = (schedule != Schedule::Never).then(|| {
            add(self.untyped::<VirtualView>(), "");
            add(self.untyped::<AccessPolicy>(), "");
            add(self.untyped::<DataSource>(), "")
        });
        let mut schemas = (schedule == Schedule::FromOperator).then(|| Schemas {
            parts: reflectors.add(Api::default_namespaced(self.client.clone()), (), SCHEMA_LABEL),
            config_maps: reflectors.add(
                Api::default_namespaced(self.client.clone()),
                (),
                SCHEMA_LABEL,
            ),
            namespace: self.client.default_namespace().to_owned(),
            assembled: BTreeMap::new(),
        });
        let markers = (schedule == Schedule::FromOperator).then(|| self.markers(&mut reflectors));
        let mut latch = Latch::default();

        let roots = self.path_roots.clone();
        let manifests = reflectors.follow(move || {
            let objects = stores.iter().flat_map(|(kind, store)| {
                store.state().into_iter().map(|object| (kind.as_str(), object))
            });
            let mut manifests = Manifests::from_cluster(objects.collect(), &roots);
            if let (Some(schemas), Some(sources)) = (&mut schemas, &sources) {
                manifests.published = schemas.published(&sources.state());
                manifests.versions = engines.state().iter().filter_map(|it| version(it)).collect();
            }
            if let Some(markers) = &markers {
                let is_latched = latch.update(manifests.has_policies(), !markers.is_empty());
                manifests.requires_policies = requires_policies || is_latched;
            }
            Arc::new(manifests)
        });
        let live = Live::spawn(manifests.await, schedule);
        if schedule != Schedule::WithHealthChecks {
            live.wait_for(Progress::Settled).await;
        }
        live
    }
}

fn version(engine: &DynamicObject) -> Option<(String, String)> {
    Some((engine.name_any(), engine.data["status"]["version"].as_str()?.to_owned()))
}

/// A planner's view of the published schemas.
struct Schemas {
    parts: Store<Secret>,
    /// The parts that an older operator wrote.
    config_maps: Store<ConfigMap>,
    namespace: String,
    /// The last complete version, by the DataSource's UID.
    assembled: BTreeMap<String, Arc<Published>>,
}

impl Schemas {
    fn published(&mut self, sources: &[Arc<DynamicObject>]) -> BTreeMap<String, PublishedState> {
        let mut earlier = std::mem::take(&mut self.assembled);
        let state_of = |source: &Arc<DynamicObject>| {
            let (uid, name) = (source.uid()?, source.name_any());
            let status = DataSourceStatus::deserialize(&source.data["status"]).ok()?;
            let version = status.schema_version?;
            let schema = match earlier.remove(&uid) {
                Some(same) if same.version == version => same,
                older => self.assemble(&name, &version).or(older)?,
            };
            self.assembled.insert(uid, schema.clone());
            let failure = status.observation.condition(READY).filter(|it| it.status != "True");
            Some((name, PublishedState { schema, fault: failure.map(|it| it.message.clone()) }))
        };
        sources.iter().filter_map(state_of).collect()
    }

    fn assemble(&self, source: &str, version: &str) -> Option<Arc<Published>> {
        let find = |name: &str| {
            let mut data = match self.parts.get(&ObjectRef::new(name).within(&self.namespace)) {
                Some(secret) => secret.data.clone()?,
                None => {
                    let older = ObjectRef::new(name).within(&self.namespace);
                    self.config_maps.get(&older)?.binary_data.clone()?
                }
            };
            Some(data.remove(PART_KEY)?.0)
        };
        let warn = |error: &_| tracing::warn!(source, %error, "cannot read the published schema");
        Published::assemble(version, find)?.inspect_err(warn).ok().map(Arc::new)
    }
}
