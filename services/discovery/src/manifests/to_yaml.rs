//! Prints the manifests that a URL stands for, as `tributary discover` does.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::timeout;
use tributary_connector_api::Namespaces;
use tributary_crds::{API_VERSION, SchemaFilter};

use super::declared::Declared;
use super::error::ManifestError;
use super::names::schema_name;
use super::set::Manifests;

const LIST_TIMEOUT: Duration = Duration::from_secs(10);

/// YAML for the database or folder at `url`, which may start with `NAME=`. A password becomes a
/// reference to an environment variable.
pub async fn manifests_for_url(url: &str) -> Result<String, ManifestError> {
    let mut manifests = Manifests::parse(&[], &[url.to_owned()])?;
    let remark = offer_schemas(&mut manifests).await.unwrap_or_else(|error| {
        tracing::warn!(target: "unoffered", "the schemas cannot be listed: {error}");
        Some("The server did not list its schemas. `schemas: {}` offers them all.".to_owned())
    });
    let remark = remark.map(|text| format!("# {text}\n")).unwrap_or_default();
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
    Ok(manifests.variables.keys().map(reminder).collect::<String>()
        + &remark
        + &documents.join("---\n"))
}

/// Adds the engine's other schemas to a DataSource whose URL chose none. Returns a remark on them.
async fn offer_schemas(manifests: &mut Manifests) -> Result<Option<String>, String> {
    let Some((name, Declared { spec: Ok(engine), .. })) = manifests.engines.first_key_value()
    else {
        return Ok(None);
    };
    let connector = tributary_connectors::connect(name, engine, &manifests.secrets_for(engine)?);
    let Ok(connector) = connector else { return Ok(None) };
    let listed = timeout(LIST_TIMEOUT, connector.namespaces()).await.map_err(|_| "no answer")?;
    let Namespaces { defaults, all } = listed.map_err(|error| error.to_string())?;
    let Some(Declared { spec: Ok(source), .. }) = manifests.sources.get_mut(name) else {
        return Ok(None);
    };
    let Some(held) = source.engines.first_mut() else { return Ok(None) };
    let own = held.schema.clone().or_else(|| defaults.into_iter().next());
    let others = all.keys().filter(|it| Some(*it) != own.as_ref());
    let others: Vec<_> = others.map(|name| globset::escape(name)).collect();
    if others.is_empty() || source.schemas.is_some() {
        return Ok(None);
    }
    if !manifests.without_schema.contains(name) {
        let named = json!(own).to_string();
        return Ok(Some(format!(
            "To offer the other schemas too, give the DataSource's engine `schema: {named}`, \
             and add `schemas: {}`.",
            json!({"include": others})
        )));
    }
    held.schema = own;
    source.schemas = Some(SchemaFilter { include: Some(others), exclude: Vec::new() });
    Ok(Some(format!("Each schema under `schemas` is queried as {}_SCHEMA.", schema_name(name))))
}

fn document(kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec})
}
