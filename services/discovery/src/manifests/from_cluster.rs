//! Turns a namespace's objects into declared resources.
//!
//! Whoever may create a QueryEngine is trusted less than the author of a folder: the resource must
//! not reach the environment or the files of the pods that use it.

use std::path::{Component, Path};
use std::sync::Arc;

use kube::ResourceExt;
use kube::api::DynamicObject;
use serde_json::{Value, json};
use tributary_crds::{
    Credential, FilesSpec, IcebergSpec, Invalid, MaterializationSpec, QueryEngineSpec, StoreSpec,
};

use super::declared::{Origin, declare};
use super::set::Manifests;
use super::spec::{engine_spec, materialization_spec, secret_values, source_spec};

const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";

/// Tells one state of a resource's spec from every other, even after it is deleted and made again.
pub fn revision(object: &DynamicObject) -> String {
    let (uid, generation) = (object.uid(), object.metadata.generation);
    format!("{}/{}", uid.unwrap_or_default(), generation.unwrap_or_default())
}

impl Manifests {
    /// Takes each object with its kind.
    pub(crate) fn from_cluster(
        mut objects: Vec<(&str, Arc<DynamicObject>)>,
        path_roots: &[String],
    ) -> Self {
        // Oldest first, so that a new resource cannot take a SQL name that is in use.
        objects.sort_by_key(|(_, object)| (object.creation_timestamp(), object.name_any()));
        let mut manifests = Self { is_cluster: true, ..Self::default() };
        for (kind, object) in objects {
            let origin = Origin {
                revision: revision(&object),
                generation: object.metadata.generation.unwrap_or_default(),
                ..Origin::new(kind, &object.name_any(), "")
            };
            let document = json!({"spec": object.data["spec"]});
            let declared = match kind {
                "Secret" => declare(&mut manifests.secrets, origin, secret_values(&object.data)),
                "QueryEngine" => {
                    let spec = engine_spec(&document).and_then(|spec| confine(spec, path_roots));
                    declare(&mut manifests.engines, origin, spec)
                }
                "DataSource" => manifests.add_source(origin, source_spec(&document)),
                "VirtualView" => manifests.add_view(origin, &document),
                "AccessPolicy" => {
                    manifests.add_policy(origin, &with_blanks(&object).unwrap_or(document))
                }
                "Materialization" => {
                    let is_deleted = object.metadata.deletion_timestamp.is_some();
                    manifests.being_deleted.extend(is_deleted.then(|| object.name_any()));
                    let confined = |spec: MaterializationSpec| {
                        let store = confine(spec.store.as_engine(), path_roots);
                        store.map(|_| spec).map_err(StoreSpec::own)
                    };
                    let spec = materialization_spec(&document).and_then(confined);
                    declare(&mut manifests.materializations, origin, spec)
                }
                _ => Ok(()),
            };
            // Declaring fails only for a duplicate, which a namespace cannot hold.
            declared.ok();
        }
        manifests
    }
}

/// `kubectl apply` drops a field that was left blank, such as a row filter, before the API server
/// sees it. Only its annotation has the document as written, so this returns the annotation, if it
/// differs from the spec in nothing but blank fields.
fn with_blanks(object: &DynamicObject) -> Option<Value> {
    let written: Value = serde_json::from_str(object.annotations().get(LAST_APPLIED)?).ok()?;
    (without_nulls(&written["spec"]) == without_nulls(&object.data["spec"])).then_some(written)
}

fn without_nulls(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(without_nulls).collect(),
        Value::Object(fields) => {
            let present = fields.iter().filter(|(_, value)| !value.is_null());
            present.map(|(name, value)| (name.clone(), without_nulls(value))).collect()
        }
        other => other.clone(),
    }
}

fn confine(mut spec: QueryEngineSpec, roots: &[String]) -> Result<QueryEngineSpec, Invalid> {
    let field = format!("spec.{}", spec.kind_name());
    if spec.credentials().iter().any(|credential| matches!(credential, Credential::Env(_))) {
        return Err(Invalid::new(field, "in a cluster, credentials must be a secretKeyRef"));
    }
    if spec.files.as_ref().is_some_and(FilesSpec::redirects_identity)
        || spec.iceberg.as_ref().is_some_and(IcebergSpec::redirects_identity)
    {
        let why = "in a cluster, workloadIdentity cannot go with an endpoint, which would be sent \
                   the pod's token";
        return Err(Invalid::new(field, why));
    }
    // Only with a path are the files of a catalog on localhost confined.
    if spec.iceberg.as_ref().is_some_and(|it| it.path.is_none() && is_loopback(&it.url)) {
        return Err(Invalid::new(field + ".path", "in a cluster, a catalog on localhost needs it"));
    }
    // A root names a container, and other accounts may have one of that name.
    let azure = spec.files.as_ref().and_then(|it| it.azure.as_ref());
    let azure = azure.or(spec.iceberg.as_ref().and_then(|it| it.azure.as_ref()));
    if azure.is_some_and(|it| it.workload_identity && it.account.is_some()) {
        let why = "in a cluster, workloadIdentity reads only the account that the chart's env \
                   names in AZURE_STORAGE_ACCOUNT_NAME";
        return Err(Invalid::new(field + ".azure.account", why));
    }
    let check = |field: String, path: Option<&String>| match path {
        Some(path) if !roots.iter().any(|root| is_under(path, root)) => {
            let roots = if roots.is_empty() { "none".to_owned() } else { roots.join(", ") };
            let message = format!("must be under one of the chart's pathRoots, which are: {roots}");
            Err(Invalid::new(field, message))
        }
        _ => Ok(()),
    };
    let is_embedded = spec.adbc.as_ref().is_some_and(|it| it.embedded().is_some());
    if is_embedded && spec.path_mut().is_none() {
        return Err(Invalid::new(field + ".uri", "in a cluster, must be the file's path as text"));
    }
    check(field + if is_embedded { ".uri" } else { ".path" }, spec.path_mut().as_deref())?;
    check("spec.staging.folder".into(), spec.staging.as_ref().and_then(|it| it.folder.as_ref()))?;
    Ok(spec)
}

fn is_loopback(url: &str) -> bool {
    url::Url::parse(url).is_ok_and(|url| match url.host() {
        Some(url::Host::Ipv4(address)) => address.is_loopback(),
        Some(url::Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(url::Host::Domain("localhost")),
    })
}

fn is_under(path: &str, root: &str) -> bool {
    let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy().replace('\\', "/");
    let climbs = Path::new(&decoded).components().any(|part| part == Component::ParentDir)
        // URL parsers drop tabs and line ends, which could then hide a `..`.
        || path.contains(char::is_control);
    let (path, root) = (Path::new(path), Path::new(root));
    if climbs || root.as_os_str().is_empty() || !path.starts_with(root) {
        return false;
    }
    // A link may lead out of the root. A URL has no real path.
    let existing = path.ancestors().find_map(|ancestor| ancestor.canonicalize().ok());
    match (existing, root.canonicalize()) {
        (Some(path), Ok(root)) => path.starts_with(root),
        _ => true,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::{confine, is_under};

    #[test]
    fn a_resource_reaches_no_file_or_token_of_the_pod() {
        let secret = json!({"secretKeyRef": {"name": "a", "key": "b"}});
        let redirected = json!({"workloadIdentity": true, "endpoint": "https://example.com"});
        let other_account = json!({"workloadIdentity": true, "account": "other"});
        for (spec, is_allowed) in [
            (json!({"adbc": {"driver": "duckdb", "uri": "file:/mnt/lake/a.db"}}), true),
            (json!({"adbc": {"driver": "duckdb", "uri": "/mnt/other/a.db"}}), false),
            (json!({"adbc": {"driver": "sqlite", "uri": secret}}), false),
            (json!({"adbc": {"driver": "sqlite", "options": {"uri": "/mnt/other/a.db"}}}), false),
            (json!({"adbc": {"driver": "snowflake", "uri": secret}}), true),
            (json!({"adbc": {"driver": "snowflake", "options": {"a": {"env": "HOME"}}}}), false),
            (json!({"files": {"path": "gs://lake", "gcs": {"workloadIdentity": true}}}), true),
            (json!({"files": {"path": "gs://lake", "gcs": redirected}}), false),
            (json!({"iceberg": {"url": "https://a.example", "gcs": redirected}}), false),
            (json!({"iceberg": {"url": "https://a.example"}}), true),
            (json!({"iceberg": {"url": "https://a.example", "path": "/mnt/other"}}), false),
            (json!({"iceberg": {"url": "http://127.1:8181"}}), false),
            (json!({"files": {"path": "az://lake", "azure": redirected}}), false),
            (json!({"files": {"path": "az://lake", "azure": other_account}}), false),
        ] {
            let roots = ["/mnt/lake", "gs://lake", "az://lake"].map(String::from);
            let confined = confine(serde_json::from_value(spec.clone()).unwrap(), &roots);
            assert_eq!(confined.is_ok(), is_allowed, "{spec}");
        }
    }

    #[test]
    fn a_path_is_under_a_root_only_by_whole_names_and_without_climbing() {
        for (path, root, expected) in [
            ("/mnt/lake", "/mnt/lake/", true),
            ("/mnt/lake/a..b/c", "/mnt/lake", true),
            ("s3://bucket/open/x", "s3://bucket/open", true),
            ("/mnt/lakes", "/mnt/lake", false),
            ("/mnt/lake/../other", "/mnt/lake", false),
            ("mnt/lake", "/mnt/lake", false),
            ("/mnt/lake", "", false),
            ("s3://bucket2/x", "s3://bucket", false),
            ("s3://bucket/open/%2e%2e/closed", "s3://bucket/open", false),
            ("s3://bucket/open/.\t./closed", "s3://bucket/open", false),
        ] {
            assert_eq!(is_under(path, root), expected, "{path} under {root}");
        }
    }
}
