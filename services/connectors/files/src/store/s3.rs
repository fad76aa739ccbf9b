//! Reaching S3, or a server that speaks its protocol.

use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};
use tributary_crds::{Credential, S3Spec, Secrets};

use super::cloud::{self, Connected, is_name, variable};

pub(super) fn connect(bucket: &str, spec: &S3Spec, secrets: &Secrets) -> Result<Connected, String> {
    let region = spec.region.clone().or_else(|| variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]));
    let region = region.unwrap_or_else(|| "us-east-1".to_owned());
    if !is_name(bucket) || !is_name(&region) {
        return Err("a bucket and a region are named with letters, digits, - and . only".into());
    }
    let variables = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
    let endpoint = cloud::endpoint(&spec.endpoint, &variables, "files.s3.endpoint")?;

    let builder = if spec.instance_role { AmazonS3Builder::from_env() } else { Default::default() };
    let mut builder = builder
        .with_bucket_name(bucket)
        .with_region(region)
        .with_client_options(cloud::client(endpoint.as_ref()))
        .with_retry(cloud::retry());
    if let Some(endpoint) = endpoint {
        builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
    }

    let key = key(spec, secrets)?;
    let hidden = key.iter().flat_map(|key| [Some(key.secret_key.clone()), key.token.clone()]);
    let hidden = hidden.flatten().collect();
    if key.is_some() || !spec.instance_role {
        // Without a provider, even for anonymous requests, the builder picks the metadata service.
        builder = builder.with_skip_signature(key.is_none());
        let none = AwsCredential { key_id: String::new(), secret_key: String::new(), token: None };
        builder =
            builder.with_credentials(Arc::new(StaticCredentialProvider::new(key.unwrap_or(none))));
    }
    Ok((Arc::new(builder.build().map_err(|error| error.to_string())?), hidden))
}

/// The spec's key, else the environment's. The two are never mixed.
fn key(spec: &S3Spec, secrets: &Secrets) -> Result<Option<AwsCredential>, &'static str> {
    let look_up = |credential: &Option<Credential>, name: &str| {
        let value = match spec.access_key_id {
            Some(_) => secrets.get(credential.as_ref()?).map(str::to_owned),
            None => variable(&[name]),
        };
        value.map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
    };
    let key_id = look_up(&spec.access_key_id, "AWS_ACCESS_KEY_ID");
    let token = look_up(&spec.session_token, "AWS_SESSION_TOKEN");
    if !key_id.iter().chain(&token).all(|text| text.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err("the access key or its token has a character that no key has");
    }
    match (key_id, look_up(&spec.secret_access_key, "AWS_SECRET_ACCESS_KEY")) {
        (Some(key_id), Some(secret_key)) => Ok(Some(AwsCredential { key_id, secret_key, token })),
        (None, None) if spec.access_key_id.is_none() => Ok(None),
        _ => Err("an access key needs both its id and its secret, and one is empty"),
    }
}
