//! Reads and validates the spec in one resource's document.

use std::collections::BTreeMap;
use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;
use tributary_crds::{DataSourceSpec, Invalid, MaterializationSpec, QueryEngineSpec};

use super::messages::deserialize;
use crate::selection::Selection;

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

pub(super) fn materialization_spec(document: &Value) -> Result<MaterializationSpec, Invalid> {
    let spec: MaterializationSpec = spec_of(document)?;
    let selection = Selection::of_tables(spec.tables.as_ref());
    spec.validate().and(selection).map_err(|invalid| invalid.within("spec"))?;
    Ok(spec)
}

pub(super) fn with_absolute_path(mut spec: QueryEngineSpec, folder: &Path) -> QueryEngineSpec {
    spec.path_mut().into_iter().for_each(|path| make_absolute(path, folder));
    spec
}

/// A URL stays as it is.
pub(super) fn make_absolute(path: &mut String, folder: &Path) {
    if !path.contains("://") {
        let joined = folder.join(&path);
        *path = std::path::absolute(&joined).unwrap_or(joined).display().to_string();
    }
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
