//! What people declared, checked as far as it can be without reaching an engine.

mod document;
mod files;
mod from_cluster;
mod from_url;
mod rules;
mod wording;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use tributary_crds::{
    AccessPolicySpec, Credential, DataSourceSpec, Invalid, QueryEngineSpec, Secrets,
    VirtualViewSpec,
};

pub(crate) use files::{File, read_all};
pub use from_cluster::revision;
pub use from_url::manifests_for_url;
pub(crate) use wording::did_you_mean;

use crate::Problem;
use crate::cluster::Published;

const RESERVED_SCHEMAS: [&str; 2] = ["system", "information_schema"];

/// Where a command line says the resources are. It has no `Debug`, since URLs hold passwords.
#[derive(Clone, Default)]
pub struct Inputs {
    /// Files, and folders to search for `.yaml` and `.yml` files.
    pub paths: Vec<PathBuf>,
    /// Each `NAME=URL`, or a bare URL that is named after its database or file.
    pub sources: Vec<String>,
}

/// Every fault that was found, one a line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct ManifestError(Vec<String>);

impl From<String> for ManifestError {
    fn from(fault: String) -> Self {
        Self(vec![fault])
    }
}

/// A set of resources, each kind by name.
#[derive(Clone, Default, PartialEq)]
pub struct Manifests {
    pub(crate) engines: BTreeMap<String, Declared<QueryEngineSpec>>,
    pub(crate) sources: BTreeMap<String, Declared<DataSourceSpec>>,
    views: BTreeMap<String, Declared<VirtualViewSpec>>,
    policies: BTreeMap<String, Declared<AccessPolicySpec>>,
    secrets: BTreeMap<String, Declared<BTreeMap<String, Vec<u8>>>>,
    /// What URLs held, standing in for environment variables.
    variables: BTreeMap<String, String>,
    /// In a cluster's planner: what the operator discovered, by DataSource.
    pub(crate) published: BTreeMap<String, Announced>,
    /// Likewise the version of each QueryEngine.
    pub(crate) versions: BTreeMap<String, String>,
    is_cluster: bool,
}

/// A published schema, and why the operator's last attempt to discover it failed.
#[derive(Clone, PartialEq)]
pub(crate) struct Announced {
    pub(crate) schema: Arc<Published>,
    pub(crate) fault: Option<String>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Declared<T> {
    pub(crate) origin: Origin,
    pub(crate) spec: Result<T, Invalid>,
}

/// Which resource something is, and where it was written.
#[derive(Clone, PartialEq)]
pub(crate) struct Origin {
    kind: String,
    name: String,
    /// Empty in a cluster, where faults are shown on the resource itself.
    place: String,
    /// In a cluster, its [`revision`].
    pub(crate) revision: String,
    pub(crate) generation: i64,
}

impl Origin {
    fn new(kind: &str, name: &str, place: &str) -> Self {
        let [kind, name, place] = [kind, name, place].map(str::to_owned);
        Self { kind, name, place, revision: String::new(), generation: 0 }
    }

    /// Puts the file and the resource before what is wrong with them.
    pub(crate) fn blame(&self, fault: impl std::fmt::Display) -> String {
        let colon = if self.place.is_empty() { "" } else { ": " };
        format!("{}{colon}{} {:?}: {fault}", self.place, self.kind, self.name)
    }
}

impl<T> Declared<T> {
    pub(crate) fn valid(&self) -> Result<&T, Problem> {
        self.spec.as_ref().map_err(|invalid| Problem::new("Invalid", self.origin.blame(invalid)))
    }
}

/// The SQL schema of the DataSource called `name`.
pub(crate) fn schema_name(name: &str) -> String {
    name.replace(['-', '.'], "_")
}

fn is_reserved(name: &str) -> bool {
    RESERVED_SCHEMAS.contains(&schema_name(name).to_lowercase().as_str())
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-._".contains(c))
}

impl Manifests {
    /// Reads the inputs. A reference to a missing engine or Secret is not an error here: it
    /// fails only the resource that makes it.
    pub fn load(inputs: &Inputs) -> Result<Self, ManifestError> {
        Self::parse(&read_all(&inputs.paths)?, &inputs.sources)
    }

    pub(crate) fn parse(files: &[File], urls: &[String]) -> Result<Self, ManifestError> {
        let mut manifests = Self::default();
        let mut faults = Vec::new();
        for file in files {
            manifests.add_file(file, &mut faults);
        }
        faults.extend(urls.iter().filter_map(|url| manifests.add_url(url).err()));
        faults.extend(invalid(&manifests.engines));
        faults.extend(invalid(&manifests.sources));
        faults.extend(invalid(&manifests.views));
        faults.extend(invalid(&manifests.policies));
        if faults.is_empty() { Ok(manifests) } else { Err(ManifestError(faults)) }
    }

    /// Whether there is no DataSource, and so nothing to query.
    pub fn is_empty(&self) -> bool {
        self.sources.is_empty()
    }

    /// Of two DataSources that would make the same schema, the one added first keeps it.
    fn add_source(
        &mut self,
        origin: Origin,
        spec: Result<DataSourceSpec, Invalid>,
    ) -> Result<(), String> {
        let schema = schema_name(&origin.name);
        let rival = self.sources.keys().find(|other| schema_name(other) == schema);
        let refuse = |why: &str| {
            Err(Invalid::new("metadata.name", format!("the schema {schema} {why}; rename it")))
        };
        let spec = match rival {
            Some(rival) => refuse(&format!("already belongs to DataSource {rival:?}")),
            None if is_reserved(&origin.name) => refuse("is reserved"),
            None => spec,
        };
        declare(&mut self.sources, origin, spec)
    }

    /// Changes whenever a DataSource or one of its engines does.
    pub(crate) fn basis(&self, source: &Declared<DataSourceSpec>) -> String {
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
                    let label = format!(" with the label {}", crate::cluster::CREDENTIALS_LABEL);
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

fn declare<T>(
    declared: &mut BTreeMap<String, Declared<T>>,
    origin: Origin,
    spec: Result<T, Invalid>,
) -> Result<(), String> {
    if let Some(first) = declared.get(&origin.name) {
        return Err(origin.blame(format!("is a duplicate of the one in {}", first.origin.place)));
    }
    declared.insert(origin.name.clone(), Declared { origin, spec });
    Ok(())
}

fn invalid<T>(declared: &BTreeMap<String, Declared<T>>) -> impl Iterator<Item = String> {
    declared.values().filter_map(|resource| Some(resource.valid().err()?.message))
}
