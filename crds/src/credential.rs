//! Where secrets are kept, and their values once they have been looked up.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Where a secret value is kept.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", try_from = "serde_json::Value")]
#[schemars(!try_from, with = "ClusterCredential")]
pub enum Credential {
    SecretKeyRef(SecretKeyRef),
    /// The name of an environment variable. Only outside Kubernetes.
    Env(String),
}

/// In a cluster there is no `env`, which would read the pods' own secrets.
#[derive(JsonSchema)]
#[schemars(rename_all = "camelCase", description = "")]
#[expect(dead_code, reason = "only its schema is used")]
struct ClusterCredential {
    /// A key of a Secret that has the label tributary.dev/credentials=true.
    secret_key_ref: SecretKeyRef,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SecretKeyRef {
    /// The Secret's name.
    pub name: String,
    /// The key within it.
    pub key: String,
}

/// By hand, because serde's own errors would quote a password written in place of the reference.
impl TryFrom<serde_json::Value> for Credential {
    type Error = &'static str;

    fn try_from(value: serde_json::Value) -> Result<Self, Self::Error> {
        let only = value.as_object().filter(|fields| fields.len() == 1);
        let credential = only.and_then(|fields| match fields.get("secretKeyRef") {
            Some(reference) => SecretKeyRef::deserialize(reference).ok().map(Self::SecretKeyRef),
            None => Some(Self::Env(fields.get("env")?.as_str()?.to_owned())),
        });
        credential.ok_or("must be {secretKeyRef: {name: NAME, key: KEY}} or {env: VARIABLE}")
    }
}

/// The values of the [`Credential`]s that one engine needs.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Secrets(BTreeMap<Credential, String>);

impl Secrets {
    /// Always `Some` for a credential that [`crate::QueryEngineSpec::credentials`] lists.
    pub fn get(&self, credential: &Credential) -> Option<&str> {
        self.0.get(credential).map(String::as_str)
    }
}

impl FromIterator<(Credential, String)> for Secrets {
    fn from_iter<I: IntoIterator<Item = (Credential, String)>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.0.keys().map(|key| (key, "redacted"))).finish()
    }
}
