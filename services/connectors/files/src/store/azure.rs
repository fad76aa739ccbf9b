//! Reaching Azure's Blob Storage.

use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::azure::{AzureCredential, MicrosoftAzureBuilder};
use percent_encoding::percent_decode_str;
use tributary_crds::{AzureSpec, Secrets};
use url::form_urlencoded::byte_serialize;

use super::cloud::{self, Connected};

pub(super) fn connect(
    container: &str,
    spec: &AzureSpec,
    secrets: &Secrets,
) -> Result<Connected, String> {
    let account = spec.account.clone().or_else(|| cloud::variable(&["AZURE_STORAGE_ACCOUNT_NAME"]));
    let account = account.ok_or("an az:// path needs files.azure.account")?;
    let is_account = !account.is_empty() && account.chars().all(|c| c.is_ascii_alphanumeric());
    if !is_account || !cloud::is_name(container) {
        return Err(
            "an account is named with letters and digits, and a container also with -".into()
        );
    }
    let endpoint =
        cloud::endpoint(&spec.endpoint, &["AZURE_STORAGE_ENDPOINT"], "files.azure.endpoint")?;
    let (builder, hidden) = authorized(spec, secrets)?;
    let mut builder = builder
        .with_account(account)
        .with_container_name(container)
        .with_client_options(cloud::client(endpoint.as_ref()))
        .with_retry(cloud::retry());
    if let Some(endpoint) = endpoint {
        builder = builder.with_endpoint(endpoint.as_str().trim_end_matches('/').to_owned());
    }
    let store = builder.build().map_err(|error| match spec.account_key {
        // The decoder's own error quotes a part of the key.
        Some(_) => "files.azure.accountKey is not in base64, as an account's key is".into(),
        None => error.to_string(),
    })?;
    Ok((Arc::new(store), hidden))
}

/// A builder that has the spec's credential, and the texts that would give that away.
fn authorized(
    spec: &AzureSpec,
    secrets: &Secrets,
) -> Result<(MicrosoftAzureBuilder, Vec<String>), String> {
    let builder = MicrosoftAzureBuilder::new();
    if let Some(key) = cloud::secret(&spec.account_key, secrets, "files.azure.accountKey")? {
        return Ok((builder.with_access_key(&key), vec![key]));
    }
    if let Some(token) = cloud::secret(&spec.sas_token, secrets, "files.azure.sasToken")? {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let pairs = token.trim_start_matches('?').split('&').filter_map(|it| it.split_once('='));
        let pairs: Vec<_> = pairs.map(|(name, value)| (decoded(name), decoded(value))).collect();
        let signature = pairs.iter().find(|(name, value)| name == "sig" && !value.is_empty());
        let (_, signature) = signature.ok_or("files.azure.sasToken has no part sig=…")?;
        let hidden = vec![signature.clone(), byte_serialize(signature.as_bytes()).collect()];
        return Ok((builder.with_sas_authorization(pairs), hidden));
    }
    if let Some(secret) = cloud::secret(&spec.client_secret, secrets, "files.azure.clientSecret")? {
        let id = |id: &Option<String>| {
            let id = id.clone().filter(|id| cloud::is_name(id));
            id.ok_or("a tenant and a client are named with letters, digits, - and . only")
        };
        let (client, tenant) = (id(&spec.client_id)?, id(&spec.tenant_id)?);
        let mut builder = builder.with_client_secret_authorization(client, &secret, tenant);
        if let Some(authority) = cloud::variable(&["AZURE_AUTHORITY_HOST"]) {
            builder = builder.with_authority_host(authority);
        }
        return Ok((builder, vec![secret]));
    }
    if spec.workload_identity {
        return Ok((MicrosoftAzureBuilder::from_env(), Vec::new()));
    }
    // Without a provider, even for anonymous requests, the builder picks the metadata service.
    let none = StaticCredentialProvider::new(AzureCredential::SASToken(Vec::new()));
    Ok((builder.with_skip_signature(true).with_credentials(Arc::new(none)), Vec::new()))
}
