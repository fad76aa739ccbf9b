//! What S3, Google Cloud Storage and Azure share: the client's settings, and its errors.

use std::sync::Arc;
use std::time::Duration;

use object_store::client::HttpError;
use object_store::{ClientOptions, Error, ObjectStore, RetryConfig};
use tributary_connector_api::Fault;
use tributary_crds::{Credential, Secrets};
use url::Url;

/// A bucket, and the secrets with which it is reached.
pub(super) type Connected = (Arc<dyn ObjectStore>, Vec<String>);

/// The first of these environment variables that is set.
pub(super) fn variable(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

/// Whether a text can be a part of a host's name or of a path, and nothing more.
pub(super) fn is_name(name: &str) -> bool {
    name.contains(|c: char| c != '.')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
}

/// A credential's value. An empty one is refused, so that it does not pass for anonymous access.
pub(super) fn secret(
    credential: &Option<Credential>,
    secrets: &Secrets,
    field: &str,
) -> Result<Option<String>, String> {
    let value = |credential| match secrets.get(credential).map(str::trim) {
        None | Some("") => Err(format!("{field} is empty")),
        Some(value) => Ok(value.to_owned()),
    };
    credential.as_ref().map(value).transpose()
}

/// The spec's endpoint, else the environment's.
pub(super) fn endpoint(
    given: &Option<String>,
    variables: &[&str],
    field: &str,
) -> Result<Option<Url>, String> {
    let is_plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && !url.authority().contains('@')
            && url.query().or(url.fragment()).is_none()
            && url.as_str().parse::<http::Uri>().is_ok()
    };
    let parse = |text: String| {
        Url::parse(&text).ok().filter(is_plain).ok_or_else(|| {
            format!("{field} must be a URL such as https://host:9000, with no user or password")
        })
    };
    given.clone().or_else(|| variable(variables)).map(parse).transpose()
}

pub(super) fn client(endpoint: Option<&Url>) -> ClientOptions {
    ClientOptions::new()
        .with_allow_http(endpoint.is_some_and(|url| url.scheme() == "http"))
        .with_timeout(Duration::from_secs(120))
}

pub(super) fn retry() -> RetryConfig {
    RetryConfig { max_retries: 3, retry_timeout: Duration::from_secs(10), ..Default::default() }
}

/// The kind of a failure, and the server's own words for it.
pub(super) fn explain(error: &Error, secrets: &[String]) -> (Fault, String) {
    let causes = || std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source());
    let text = error.to_string();
    let element = |name: &str| {
        let (_, rest) = text.split_once(&format!("<{name}>"))?;
        // Azure adds lines with the request's id and time.
        rest.split_once('<')?.0.lines().next()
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
