//! Reaching S3, or a server that speaks its protocol.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};
use object_store::client::HttpError;
use object_store::{ClientOptions, Error, ObjectStore, RetryConfig, StaticCredentialProvider};
use tributary_connector_api::Fault;
use tributary_crds::{Credential, S3Spec, Secrets};
use url::Url;

fn variable(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

/// Returns the bucket, and the secrets with which it is reached.
pub(super) fn connect(
    bucket: &str,
    spec: &S3Spec,
    secrets: &Secrets,
) -> Result<(Arc<dyn ObjectStore>, Vec<String>), String> {
    let region = spec.region.clone().or_else(|| variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]));
    let region = region.unwrap_or_else(|| "us-east-1".to_owned());
    let is_name = |name: &str| {
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
    };
    if !is_name(bucket) || !is_name(&region) {
        return Err("a bucket and a region are named with letters, digits, - and . only".into());
    }
    let endpoint = spec.endpoint.clone();
    let endpoint =
        endpoint.or_else(|| variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]));
    let endpoint = endpoint.map(|text| parse_endpoint(&text)).transpose()?;

    let client = ClientOptions::new()
        .with_allow_http(endpoint.as_ref().is_some_and(|url| url.scheme() == "http"))
        .with_timeout(Duration::from_secs(120));
    let retry = RetryConfig {
        max_retries: 3,
        retry_timeout: Duration::from_secs(10),
        ..Default::default()
    };
    let builder = if spec.instance_role { AmazonS3Builder::from_env() } else { Default::default() };
    let mut builder = builder
        .with_bucket_name(bucket)
        .with_region(region)
        .with_client_options(client)
        .with_retry(retry);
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

fn parse_endpoint(text: &str) -> Result<Url, &'static str> {
    let is_plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && !url.authority().contains('@')
            && url.query().or(url.fragment()).is_none()
            && url.as_str().parse::<http::Uri>().is_ok()
    };
    let url = Url::parse(text).ok().filter(is_plain);
    url.ok_or("files.s3.endpoint must be a URL such as https://host:9000, with no user or password")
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

/// The kind of a failure, and the server's own words for it.
pub(super) fn explain(error: &Error, secrets: &[String]) -> (Fault, String) {
    let causes = || std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source());
    let text = error.to_string();
    let element = |name: &str| {
        let (_, rest) = text.split_once(&format!("<{name}>"))?;
        Some(rest.split_once('<')?.0)
    };
    let said = element("Code").map(|code| format!("{code}: {}", element("Message").unwrap_or("")));
    let (fault, why) = match error {
        Error::NotFound { .. } => (Fault::Statement, said.unwrap_or("it does not exist".into())),
        _ if causes().any(|cause| cause.is::<HttpError>()) => {
            let cause = causes().last().map(ToString::to_string).unwrap_or_default();
            (Fault::Unavailable, format!("the server does not answer: {cause}"))
        }
        _ if text.contains("status code: 5") => (Fault::Unavailable, said.unwrap_or(text.clone())),
        _ => (Fault::Misconfigured, said.unwrap_or(text.clone())),
    };
    (fault, secrets.iter().fold(why, |why, secret| why.replace(secret, "[redacted]")))
}
