//! Prints the manifests that a URL stands for, as `tributary discover` does.

use serde_json::{Value, json};
use tributary_crds::API_VERSION;

use super::error::ManifestError;
use super::set::Manifests;

/// YAML for the database or folder at `url`, which may start with `NAME=`. A password becomes a
/// reference to an environment variable.
pub fn manifests_for_url(url: &str) -> Result<String, ManifestError> {
    let manifests = Manifests::parse(&[], &[url.to_owned()])?;
    let engines = manifests
        .engines
        .iter()
        .map(|(name, engine)| document("QueryEngine", name, json!(engine.spec.as_ref().ok())));
    let sources = manifests
        .sources
        .iter()
        .map(|(name, source)| document("DataSource", name, json!(source.spec.as_ref().ok())));
    let documents = engines.chain(sources).map(|document| serde_norway::to_string(&document));
    let documents: Vec<_> = documents.collect::<Result<_, _>>().map_err(|e| e.to_string())?;
    let reminder = |variable| format!("# Set the environment variable {variable} before use.\n");
    Ok(manifests.variables.keys().map(reminder).collect::<String>() + &documents.join("---\n"))
}

fn document(kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec})
}
