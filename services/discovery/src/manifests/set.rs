//! The set of declared resources, and the references between them.

use std::collections::{BTreeMap, BTreeSet};

use tributary_crds::{
    AccessPolicySpec, Credential, DataSourceSpec, Invalid, MaterializationSpec, QueryEngineSpec,
    Secrets, VirtualViewSpec,
};

use super::declared::{Declared, Origin, declare};
use super::messages::did_you_mean;
use super::names::{is_reserved, schema_name};
use crate::published::PublishedState;

/// In a cluster, only a Secret with this label can be referred to.
pub(crate) const CREDENTIALS_LABEL: &str = "tributary.dev/credentials=true";

/// A set of resources, each kind by name.
#[derive(Clone, Default, PartialEq)]
pub struct Manifests {
    pub(crate) engines: BTreeMap<String, Declared<QueryEngineSpec>>,
    pub(crate) sources: BTreeMap<String, Declared<DataSourceSpec>>,
    pub(crate) views: BTreeMap<String, Declared<VirtualViewSpec>>,
    pub(super) policies: BTreeMap<String, Declared<AccessPolicySpec>>,
    pub(crate) materializations: BTreeMap<String, Declared<MaterializationSpec>>,
    /// In a cluster: the Materializations that only a finalizer keeps.
    pub(crate) being_deleted: BTreeSet<String>,
    /// Whether access is closed, rather than open, while there is no policy.
    pub(crate) requires_policies: bool,
    pub(super) secrets: BTreeMap<String, Declared<BTreeMap<String, Vec<u8>>>>,
    /// Passwords and PEM files from URLs, under the names of the environment variables they
    /// replace.
    pub(super) variables: BTreeMap<String, String>,
    /// The DataSources from URLs that leave it to the server which of its schemas they mean.
    pub(crate) without_schema: BTreeSet<String>,
    /// In a cluster's planner: what the operator discovered, by DataSource.
    pub(crate) published: BTreeMap<String, PublishedState>,
    /// In a cluster's planner: the version that the operator found for each QueryEngine.
    pub(crate) versions: BTreeMap<String, String>,
    pub(super) is_cluster: bool,
}

impl Manifests {
    /// Whether there is no DataSource, and so nothing to query.
    pub fn is_empty(&self) -> bool {
        self.sources.is_empty()
    }

    /// Of two DataSources that would make the same schema, the one added first keeps it.
    pub(super) fn add_source(
        &mut self,
        origin: Origin,
        spec: Result<DataSourceSpec, Invalid>,
    ) -> Result<(), String> {
        let schema = schema_name(&origin.name);
        let owner = self.sources.keys().find(|other| schema_name(other) == schema);
        let refuse = |why: &str| {
            Err(Invalid::new("metadata.name", format!("the schema {schema} {why}; rename it")))
        };
        let spec = match owner {
            Some(owner) => refuse(&format!("already belongs to DataSource {owner:?}")),
            None if is_reserved(&origin.name) => refuse("is reserved"),
            None => spec,
        };
        declare(&mut self.sources, origin, spec)
    }

    /// The revisions of a DataSource and of its engines, which change whenever one of them does.
    pub(crate) fn revisions(&self, source: &Declared<DataSourceSpec>) -> String {
        let engines = source.spec.iter().flat_map(|spec| &spec.engines);
        let origins = engines.filter_map(|engine| Some(&self.engines.get(&engine.name)?.origin));
        origins.fold(source.origin.revision.clone(), |all, engine| all + " " + &engine.revision)
    }

    /// Looks up every credential of an engine.
    pub(crate) fn secrets_for(&self, spec: &QueryEngineSpec) -> Result<Secrets, String> {
        let entry = |credential: &Credential| Ok((credential.clone(), self.look_up(credential)?));
        spec.credentials().into_iter().map(entry).collect()
    }

    fn look_up(&self, credential: &Credential) -> Result<String, String> {
        match credential {
            Credential::Env(variable) => (self.variables.get(variable).cloned())
                .or_else(|| std::env::var(variable).ok())
                .ok_or_else(|| format!("the environment variable {variable} is not set")),
            Credential::SecretKeyRef(reference) => {
                let (name, key) = (&reference.name, &reference.key);
                let secret = self.secrets.get(name).ok_or_else(|| {
                    let hint = did_you_mean(name, self.secrets.keys());
                    let label = format!(" with the label {CREDENTIALS_LABEL}");
                    let label = if self.is_cluster { label.as_str() } else { "" };
                    format!("there is no Secret {name:?}{label}{hint}")
                })?;
                let values = secret.valid().map_err(|problem| problem.message)?;
                let value = values.get(key).ok_or_else(|| {
                    let hint = did_you_mean(key, values.keys());
                    format!("Secret {name:?} has no key {key:?}{hint}")
                })?;
                String::from_utf8(value.clone())
                    .map_err(|_| format!("key {key:?} of Secret {name:?} is not UTF-8 text"))
            }
        }
    }
}
