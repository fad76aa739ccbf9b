//! Requests to a catalog, with a bearer token that is given or that OAuth issues.

use std::time::{Duration, Instant};

use reqwest::redirect::Policy;
use reqwest::{RequestBuilder, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use tokio::sync::Mutex;
use tributary_connector_api::Fault;
use tributary_connector_common::{ConnectorError, service, tls};
use tributary_crds::{IcebergSpec, Secrets, Tls, TlsMode};
use url::{Host, Url};

use super::Result;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_ANSWER_BYTES: usize = 256 << 20;
/// A token is replaced once this share of its life has passed.
const TOKEN_USE: f64 = 0.8;
const MAX_TOKEN_SECONDS: f64 = 3600.0;
/// Some catalogs answer an expired token with this status.
const AUTHENTICATION_TIMEOUT: u16 = 419;

pub(super) struct Http {
    client: reqwest::Client,
    base: Url,
    token: Option<String>,
    oauth: Option<OAuth>,
}

/// The client credentials flow.
struct OAuth {
    url: Url,
    client_id: String,
    secret: String,
    scope: String,
    /// With the time at which it is replaced.
    issued: Mutex<Option<(String, Instant)>>,
}

fn misconfigured(why: impl ToString) -> ConnectorError {
    ConnectorError::new(Fault::Misconfigured, why.to_string())
}

fn parse_url(text: &str, field: &str) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| misconfigured(format!("{field} must be like https://HOST/PATH")))
}

/// `prefix` comes from the catalog, already encoded.
fn endpoint(base: &Url, prefix: &str, path: &[&str]) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/v1/{}", base.path().trim_end_matches('/'), prefix.trim_matches('/')));
    if let Ok(mut segments) = url.path_segments_mut() {
        segments.pop_if_empty().extend(path);
    }
    url
}

impl Http {
    pub(super) fn new(spec: &IcebergSpec, secrets: &Secrets) -> Result<Self> {
        let base = parse_url(&spec.url, "url")?;
        let tls = Tls { mode: TlsMode::VerifyFull, ca: spec.ca.clone(), ..Tls::default() };
        let client = reqwest::Client::builder()
            .use_preconfigured_tls(
                tls::Policy::of(tls, secrets)?.client_config().map_err(misconfigured)?,
            )
            .user_agent("tributary")
            .redirect(Policy::none())
            .no_proxy()
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(REQUEST_TIMEOUT);
        let secret = |at| secrets.get(at).unwrap_or_default().trim().to_owned();
        let oauth = spec.oauth.as_ref().map(|it| {
            let url = match &it.token_url {
                Some(url) => parse_url(url, "oauth.tokenUrl")?,
                None => endpoint(&base, "", &["oauth", "tokens"]),
            };
            Ok::<_, ConnectorError>(OAuth {
                url,
                client_id: it.client_id.clone(),
                secret: secret(&it.client_secret),
                scope: it.scope.clone().unwrap_or_else(|| "catalog".to_owned()),
                issued: Mutex::default(),
            })
        });
        let (oauth, token) = (oauth.transpose()?, spec.token.as_ref().map(secret));
        Ok(Self { client: client.build().map_err(misconfigured)?, base, token, oauth })
    }

    pub(super) fn is_loopback(&self) -> bool {
        match self.base.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        }
    }

    pub(super) async fn get<T: DeserializeOwned>(
        &self,
        path: &[&str],
        query: &[(&str, &str)],
    ) -> Result<T> {
        self.get_under("", path, query).await
    }

    pub(super) async fn get_under<T: DeserializeOwned>(
        &self,
        prefix: &str,
        path: &[&str],
        query: &[(&str, &str)],
    ) -> Result<T> {
        let mut refused: Option<String> = None;
        loop {
            let token = self.bearer(refused.as_deref()).await?;
            let mut request = self.client.get(endpoint(&self.base, prefix, path)).query(query);
            request = request.header("X-Iceberg-Access-Delegation", "vended-credentials");
            if let Some(token) = &token {
                request = request.bearer_auth(token);
            }
            let (status, body) = send(request).await?;
            let is_expired = status == StatusCode::UNAUTHORIZED || status == AUTHENTICATION_TIMEOUT;
            if !is_expired || self.oauth.is_none() || refused.is_some() {
                return decode("the catalog", status, &body, token.as_deref());
            }
            refused = token;
        }
    }

    async fn bearer(&self, refused: Option<&str>) -> Result<Option<String>> {
        #[derive(Deserialize)]
        struct Issued {
            access_token: String,
            expires_in: Option<f64>,
        }
        let Some(oauth) = &self.oauth else { return Ok(self.token.clone()) };
        let mut issued = oauth.issued.lock().await;
        if let Some((token, until)) = &*issued
            && Instant::now() < *until
            && refused != Some(token.as_str())
        {
            return Ok(Some(token.clone()));
        }
        let form = [
            ("grant_type", "client_credentials"),
            ("client_id", oauth.client_id.as_str()),
            ("client_secret", oauth.secret.as_str()),
            ("scope", oauth.scope.as_str()),
        ];
        let (status, body) = send(self.client.post(oauth.url.clone()).form(&form)).await?;
        let Issued { access_token, expires_in } =
            decode("the OAuth server", status, &body, Some(&oauth.secret)).map_err(|error| {
                match error.fault {
                    Fault::Unavailable => error,
                    _ => misconfigured(error.message),
                }
            })?;
        let life = expires_in.unwrap_or(MAX_TOKEN_SECONDS).clamp(0.0, MAX_TOKEN_SECONDS);
        *issued = Some((
            access_token.clone(),
            Instant::now() + Duration::from_secs_f64(life * TOKEN_USE),
        ));
        Ok(Some(access_token))
    }
}

async fn send(request: RequestBuilder) -> Result<(StatusCode, Vec<u8>)> {
    let failed = |error: reqwest::Error| {
        let fault = if error.is_builder() { Fault::Misconfigured } else { Fault::Unavailable };
        ConnectorError::new(fault, service::root_cause(&error.without_url()))
    };
    let (mut response, mut body) = (request.send().await.map_err(failed)?, Vec::new());
    while let Some(chunk) = response.chunk().await.map_err(failed)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_ANSWER_BYTES {
            let why = format!("an answer is longer than {} MiB", MAX_ANSWER_BYTES >> 20);
            return Err(ConnectorError::new(Fault::Statement, why));
        }
    }
    Ok((response.status(), body))
}

/// No error quotes `secret`, or a successful answer, which may hold credentials.
fn decode<T: DeserializeOwned>(
    server: &str,
    status: StatusCode,
    body: &[u8],
    secret: Option<&str>,
) -> Result<T> {
    if status.is_success() {
        let why = || format!("{server} gave an answer that is not of Iceberg's REST protocol");
        return serde_json::from_slice(body)
            .map_err(|_| ConnectorError::new(Fault::Statement, why()));
    }
    let json: Json = serde_json::from_slice(body).unwrap_or_default();
    let said = [&json["error"]["message"], &json["error_description"], &json["error"]];
    let mut said =
        said.iter().find_map(|it| it.as_str()).map_or(String::new(), |it| format!(": {it}"));
    if let Some(secret) = secret.filter(|it| !it.is_empty()) {
        said = said.replace(secret, "[redacted]");
    }
    let fault = match status.as_u16() {
        300..=399 | 401 | AUTHENTICATION_TIMEOUT => Fault::Misconfigured,
        429 | 502..=504 => Fault::Unavailable,
        // A catalog answers 500 for one table whose metadata it cannot read.
        _ => Fault::Statement,
    };
    Err(ConnectorError::new(fault, format!("{server} answered {status}{said:.500}")))
}
