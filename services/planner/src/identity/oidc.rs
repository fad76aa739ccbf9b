//! Checks the signed tokens (JWTs) of an OpenID Connect provider.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use itertools::Itertools;
use ring::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tonic::Code;
use url::{Host, Url};

use crate::sealed::unix_seconds;
use crate::{Error, Result, User};

/// How long the provider's keys are trusted without asking again.
const KEY_LIFETIME: Duration = Duration::from_secs(600);
/// The least time between fetches, whatever keys tokens ask for.
const FETCH_PAUSE: Duration = Duration::from_secs(2);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
/// Seconds by which the provider's clock may be ahead of ours.
const CLOCK_SKEW: f64 = 60.0;

#[derive(Clone)]
pub struct OidcConfig {
    pub issuer: String,
    pub audience: String,
    pub user_claim: String,
    pub groups_claim: String,
}

pub(super) struct Oidc {
    config: OidcConfig,
    provider: Arc<Provider>,
}

struct Provider {
    issuer: String,
    client: reqwest::Client,
    keys: ArcSwap<Vec<Key>>,
    last_fetch: tokio::sync::Mutex<Option<Instant>>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
}

/// A JSON Web Key.
#[derive(Deserialize)]
struct Key {
    kid: Option<String>,
    alg: Option<String>,
    kty: String,
    n: Option<String>,
    e: Option<String>,
    x: Option<String>,
    y: Option<String>,
}

impl Oidc {
    /// Asks nothing of the provider yet, so that a planner starts while it is down.
    pub(super) fn new(config: OidcConfig) -> Result<Self> {
        trustworthy(&config.issuer).map_err(|why| Error::invalid(format!("OIDC issuer: {why}")))?;
        let client = reqwest::Client::builder()
            .timeout(FETCH_TIMEOUT)
            .redirect(reqwest::redirect::Policy::none())
            .build()
            .map_err(|error| Error::invalid(format!("cannot set up OIDC: {error}")))?;
        let (keys, last_fetch) = Default::default();
        let provider = Provider { issuer: config.issuer.clone(), client, keys, last_fetch };
        Ok(Self { config, provider: Arc::new(provider) })
    }

    pub(super) async fn verify(&self, token: &str) -> Result<User> {
        let refuse = |why: &str| Error::unauthenticated(format!("the OIDC token {why}"));
        let parts = || {
            let (header, claims, signature) = token.split('.').collect_tuple()?;
            let signed = &token.as_bytes()[..header.len() + 1 + claims.len()];
            Some((json::<Header>(header)?, json::<Value>(claims)?, signed, decode(signature)?))
        };
        let (header, claims, signed, signature) = parts().ok_or_else(|| refuse("is malformed"))?;
        let genuine = || {
            let keys = self.provider.keys.load();
            keys.iter().any(|key| key.signed(&header, signed, &signature).is_some())
        };
        if genuine() {
            self.provider.renew_if_old();
        } else {
            self.provider.fetch_unless_recent().await?;
            if !genuine() {
                return Err(refuse("is not signed by the issuer"));
            }
        }
        self.user(&claims).map_err(|why| refuse(&why))
    }

    fn user(&self, claims: &Value) -> Result<User, String> {
        let OidcConfig { issuer, audience, user_claim, groups_claim } = &self.config;
        let now = unix_seconds() as f64;
        if claims["iss"] != **issuer {
            return Err("is from another issuer".into());
        }
        if !texts(&claims["aud"]).contains(audience) {
            return Err("is for another audience".into());
        }
        if claims["exp"].as_f64().is_none_or(|expiry| expiry <= now) {
            return Err("has expired".into());
        }
        if claims["nbf"].as_f64().is_some_and(|start| start > now + CLOCK_SKEW) {
            return Err("is not valid yet".into());
        }
        if user_claim == "email" && claims["email_verified"] == false {
            return Err("has an email address that is not verified".into());
        }
        let name = claims[user_claim].as_str().filter(|name| !name.is_empty());
        let name = name.ok_or_else(|| format!("has no claim {user_claim:?}"))?;
        Ok(User { name: name.to_owned(), groups: texts(&claims[groups_claim]) })
    }
}

impl Provider {
    /// Learns in the background of keys that were withdrawn.
    fn renew_if_old(self: &Arc<Self>) {
        let old = |last: &Option<Instant>| last.is_some_and(|at| at.elapsed() > KEY_LIFETIME);
        if self.last_fetch.try_lock().is_ok_and(|last| old(&last)) {
            let provider = self.clone();
            tokio::spawn(async move { provider.fetch_unless_recent().await });
        }
    }

    async fn fetch_unless_recent(&self) -> Result<()> {
        let mut last = self.last_fetch.lock().await;
        if last.is_none_or(|at| at.elapsed() > FETCH_PAUSE) {
            *last = Some(Instant::now());
            match self.fetch().await {
                Ok(keys) => self.keys.store(Arc::new(keys)),
                Err(cause) => tracing::warn!(self.issuer, cause, "cannot fetch the OIDC keys"),
            }
            *last = Some(Instant::now());
        }
        if self.keys.load().is_empty() {
            return Err(Error::new(Code::Unavailable, "the OIDC issuer's keys cannot be fetched"));
        }
        Ok(())
    }

    async fn fetch(&self) -> Result<Vec<Key>, String> {
        let base = self.issuer.trim_end_matches('/');
        let metadata = self.get(&format!("{base}/.well-known/openid-configuration")).await?;
        let keys = metadata["jwks_uri"].as_str().ok_or("its configuration has no jwks_uri")?;
        serde_json::from_value(self.get(keys).await?["keys"].clone()).map_err(|why| why.to_string())
    }

    async fn get(&self, url: &str) -> Result<Value, String> {
        let request = self.client.get(trustworthy(url)?);
        let body = async { request.send().await?.error_for_status()?.bytes().await };
        let body = body.await.map_err(|why| format!("{why:?}"))?;
        serde_json::from_slice(&body).map_err(|why| format!("{url}: {why}"))
    }
}

impl Key {
    /// The algorithm must suit the key's own type, so `none` and shared secrets never pass.
    fn signed(&self, header: &Header, message: &[u8], proof: &[u8]) -> Option<()> {
        let named = header.kid.is_none() || header.kid == self.kid;
        if !named || self.alg.as_ref().is_some_and(|own| *own != header.alg) {
            return None;
        }
        let part = |text: &Option<String>| decode(text.as_ref()?);
        let rsa = |scheme| {
            let key = RsaPublicKeyComponents { n: part(&self.n)?, e: part(&self.e)? };
            key.verify(scheme, message, proof).ok()
        };
        let curve = |scheme| {
            let point = [vec![4], part(&self.x)?, part(&self.y)?].concat();
            UnparsedPublicKey::new(scheme, point).verify(message, proof).ok()
        };
        match (self.kty.as_str(), header.alg.as_str()) {
            ("RSA", "RS256") => rsa(&signature::RSA_PKCS1_2048_8192_SHA256),
            ("RSA", "RS384") => rsa(&signature::RSA_PKCS1_2048_8192_SHA384),
            ("RSA", "RS512") => rsa(&signature::RSA_PKCS1_2048_8192_SHA512),
            ("RSA", "PS256") => rsa(&signature::RSA_PSS_2048_8192_SHA256),
            ("EC", "ES256") => curve(&signature::ECDSA_P256_SHA256_FIXED),
            ("EC", "ES384") => curve(&signature::ECDSA_P384_SHA384_FIXED),
            _ => None,
        }
    }
}

/// Keys that came over a plain network could be anyone's.
fn trustworthy(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).map_err(|why| format!("{text:?} is not a URL: {why}"))?;
    let local = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    match url.scheme() {
        "https" => Ok(url),
        "http" if local => Ok(url),
        _ => Err(format!("{text:?} must use https")),
    }
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

fn json<T: DeserializeOwned>(text: &str) -> Option<T> {
    serde_json::from_slice(&decode(text)?).ok()
}

/// A claim that is one string or a list of them.
fn texts(claim: &Value) -> Vec<String> {
    let values = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
    values.iter().filter_map(Value::as_str).map(str::to_owned).collect()
}
