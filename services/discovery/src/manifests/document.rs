//! Turns YAML documents into declared resources.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;
use tributary_crds::API_VERSION;

use super::declared::{Origin, declare};
use super::files::File;
use super::messages::alternatives;
use super::names::is_name;
use super::set::Manifests;
use super::spec::{
    engine_spec, make_absolute, materialization_spec, secret_values, source_spec,
    with_absolute_path,
};

const OUR_KINDS: [&str; 6] =
    ["QueryEngine", "DataSource", "WorkerPool", "VirtualView", "AccessPolicy", "Materialization"];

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
            return Err(origin.error_message(format!("apiVersion: must be {API_VERSION}")));
        }
        if !OUR_KINDS.contains(&kind) {
            return Err(
                origin.error_message(format!("unknown kind{}", alternatives(kind, &OUR_KINDS)))
            );
        }
        if !is_name(name) {
            return Err(
                origin.error_message("metadata.name: must be letters, digits, '-', '.' and '_'")
            );
        }
        let folder = path.parent().unwrap_or(path);
        match kind {
            "QueryEngine" => {
                let spec = engine_spec(document).map(|spec| with_absolute_path(spec, folder));
                declare(&mut self.engines, origin, spec)
            }
            "Materialization" => {
                let mut spec = materialization_spec(document);
                spec.iter_mut().for_each(|it| make_absolute(&mut it.store.path, folder));
                declare(&mut self.materializations, origin, spec)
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

/// Other projects have a kind called DataSource too, so the group decides; but a misspelled
/// group counts as ours, so that the resource is reported and not silently ignored.
fn is_meant_for_us(version: &str, kind: &str) -> bool {
    match version.split_once('/') {
        Some((group, _)) => {
            group.starts_with("tributary") || strsim::levenshtein(group, "tributary.dev") <= 2
        }
        None => version.starts_with("tributary") || OUR_KINDS.contains(&kind),
    }
}
