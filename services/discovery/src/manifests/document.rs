//! Turns YAML documents into declared resources.

use std::collections::BTreeMap;
use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;
use tributary_crds::{API_VERSION, DataSourceSpec, Invalid, QueryEngineSpec};

use super::wording::{alternatives, deserialize};
use super::{File, Manifests, Origin, declare, is_name};
use crate::resolver::Selection;

const OUR_KINDS: [&str; 5] =
    ["QueryEngine", "DataSource", "WorkerPool", "VirtualView", "AccessPolicy"];

impl Manifests {
    pub(super) fn add_file(&mut self, file: &File, faults: &mut Vec<String>) {
        for yaml in serde_norway::Deserializer::from_str(&file.text) {
            match to_json(yaml) {
                Ok(document) => self.add_document(&document, &file.path, faults),
                // The parser cannot find the next document after an error.
                Err(error) => {
                    return faults.push(format!("{}: invalid YAML: {error}", file.path.display()));
                }
            }
        }
    }

    fn add_document(&mut self, document: &Value, path: &Path, faults: &mut Vec<String>) {
        let is_list = document["kind"].as_str().is_some_and(|kind| kind.ends_with("List"));
        let items = if is_list { &document["items"] } else { document };
        match items.as_array() {
            Some(items) => items.iter().for_each(|item| self.add_document(item, path, faults)),
            None => faults.extend(self.add_resource(document, path).err()),
        }
    }

    fn add_resource(&mut self, document: &Value, path: &Path) -> Result<(), String> {
        let version = document["apiVersion"].as_str().unwrap_or_default();
        let kind = document["kind"].as_str().unwrap_or_default();
        let name = document["metadata"]["name"].as_str().unwrap_or_default();
        let origin = Origin::new(kind, name, &path.display().to_string());

        if kind == "Secret" && matches!(version, "v1" | "") {
            return declare(&mut self.secrets, origin, secret_values(document));
        }
        if !is_meant_for_us(version, kind) {
            return Ok(());
        }
        if version != API_VERSION {
            return Err(origin.blame(format!("apiVersion: must be {API_VERSION}")));
        }
        if !OUR_KINDS.contains(&kind) {
            return Err(origin.blame(format!("unknown kind{}", alternatives(kind, &OUR_KINDS))));
        }
        if !is_name(name) {
            return Err(origin.blame("metadata.name: must be letters, digits, '-', '.' and '_'"));
        }
        match kind {
            "QueryEngine" => {
                let folder = path.parent().unwrap_or(path);
                let spec = engine_spec(document).map(|spec| with_absolute_path(spec, folder));
                declare(&mut self.engines, origin, spec)
            }
            "DataSource" => self.add_source(origin, source_spec(document)),
            "VirtualView" => self.add_view(origin, document),
            "AccessPolicy" => self.add_policy(origin, document),
            // A WorkerPool means nothing outside a cluster.
            _ => Ok(()),
        }
    }
}

fn to_json(yaml: serde_norway::Deserializer) -> Result<Value, Box<dyn std::error::Error>> {
    let mut value = serde_norway::Value::deserialize(yaml)?;
    value.apply_merge()?;
    Ok(serde_json::to_value(value)?)
}

/// Other projects have a kind called DataSource too, so the group decides; but a slip in the group
/// must not make a resource vanish in silence.
fn is_meant_for_us(version: &str, kind: &str) -> bool {
    match version.split_once('/') {
        Some((group, _)) => {
            group.starts_with("tributary") || strsim::levenshtein(group, "tributary.dev") <= 2
        }
        None => version.starts_with("tributary") || OUR_KINDS.contains(&kind),
    }
}

pub(super) fn spec_of<T: DeserializeOwned>(document: &Value) -> Result<T, Invalid> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Envelope<T> {
        spec: T,
        #[serde(rename = "apiVersion")]
        _api_version: Option<IgnoredAny>,
        #[serde(rename = "kind")]
        _kind: Option<IgnoredAny>,
        #[serde(rename = "metadata")]
        _metadata: Option<IgnoredAny>,
        #[serde(rename = "status")]
        _status: Option<IgnoredAny>,
    }
    deserialize(document).map(|envelope: Envelope<T>| envelope.spec)
}

pub(super) fn engine_spec(document: &Value) -> Result<QueryEngineSpec, Invalid> {
    let spec: QueryEngineSpec = spec_of(document)?;
    spec.validate().map_err(|invalid| invalid.within("spec"))?;
    Ok(spec)
}

pub(super) fn source_spec(document: &Value) -> Result<DataSourceSpec, Invalid> {
    let spec: DataSourceSpec = spec_of(document)?;
    spec.validate().and(Selection::new(&spec)).map_err(|invalid| invalid.within("spec"))?;
    Ok(spec)
}

pub(super) fn with_absolute_path(mut spec: QueryEngineSpec, folder: &Path) -> QueryEngineSpec {
    if let Some(path) = spec.path_mut().filter(|path| !path.contains("://")) {
        let joined = folder.join(&path);
        *path = std::path::absolute(&joined).unwrap_or(joined).display().to_string();
    }
    spec
}

/// As in Kubernetes, `stringData` wins over `data`.
pub(super) fn secret_values(document: &Value) -> Result<BTreeMap<String, Vec<u8>>, Invalid> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Secret {
        data: Option<BTreeMap<String, String>>,
        string_data: Option<BTreeMap<String, String>>,
    }
    let secret: Secret = deserialize(document)?;
    let mut values = BTreeMap::new();
    for (key, encoded) in secret.data.unwrap_or_default() {
        let value = BASE64_STANDARD.decode(encoded.replace(['\r', '\n'], "")).map_err(|_| {
            Invalid::new(format!("data.{key}"), "must be base64; plain text goes under stringData")
        })?;
        values.insert(key, value);
    }
    values.extend(secret.string_data.into_iter().flatten().map(|(key, text)| (key, text.into())));
    Ok(values)
}
