//! Reaching Google Cloud Storage.

use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::gcp::{GcpCredential, GoogleCloudStorageBuilder};
use tributary_crds::{GcsSpec, Secrets};

use super::cloud::{self, Connected};

const GOOGLE: &str = "https://storage.googleapis.com";

pub(super) fn connect(
    bucket: &str,
    spec: &GcsSpec,
    secrets: &Secrets,
) -> Result<Connected, String> {
    if !cloud::is_name(bucket) {
        return Err("a bucket is named with letters, digits, -, _ and . only".into());
    }
    let endpoint = cloud::endpoint(&spec.endpoint, &["GOOGLE_BASE_URL"], "files.gcs.endpoint")?;
    let key = cloud::secret(&spec.service_account_key, secrets, "files.gcs.serviceAccountKey")?;
    let token = cloud::secret(&spec.token, secrets, "files.gcs.token")?;
    if token.iter().any(|token| !token.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err("files.gcs.token has a character that no token has".into());
    }
    let builder = match &key {
        Some(key) => GoogleCloudStorageBuilder::new().with_service_account_key(key),
        None if spec.workload_identity => GoogleCloudStorageBuilder::from_env(),
        // Without a provider, even for anonymous requests, the builder picks the metadata service.
        None => {
            let credential = GcpCredential { bearer: token.clone().unwrap_or_default() };
            GoogleCloudStorageBuilder::new()
                .with_skip_signature(token.is_none())
                .with_credentials(Arc::new(StaticCredentialProvider::new(credential)))
        }
    };
    let built = builder
        .with_bucket_name(bucket)
        .with_base_url(endpoint.as_ref().map_or(GOOGLE, |url| url.as_str().trim_end_matches('/')))
        .with_client_options(cloud::client(endpoint.as_ref()))
        .with_retry(cloud::retry())
        .build();
    let store = built.map_err(|error| match key {
        // The parser's own error may quote the key.
        Some(_) => "files.gcs.serviceAccountKey is not the JSON key of a service account".into(),
        None => error.to_string(),
    })?;
    Ok((Arc::new(store), token.into_iter().collect()))
}
