//! Checks the signed tokens (JWTs) of an OpenID Connect provider.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use arc_swap::{ArcSwap, ArcSwapOption};
use serde_json::Value;
use tokio::task::JoinHandle;
use url::{Host, Url};

use super::jwt::{Key, Token};
use crate::sealed::unix_seconds;
use crate::{Error, ErrorKind, Result, User};

/// How long the provider's keys are cached. After half of this time, a login triggers a refresh in
/// the background.
const KEY_LIFETIME: Duration = Duration::from_secs(600);
/// The minimum time between key fetches, even if tokens name unknown keys.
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
    /// Claims by name. Each must have one of the values that are listed for its name.
    pub required_claims: Vec<(String, String)>,
}

pub(super) struct Oidc {
    config: OidcConfig,
    provider: Arc<Provider>,
    overages: Mutex<HashSet<String>>,
}

struct Provider {
    issuer: String,
    client: reqwest::Client,
    /// `None` until a fetch has succeeded.
    keys: ArcSwapOption<Vec<Key>>,
    /// When the last attempt to fetch the keys ended.
    last_fetch: ArcSwap<Option<Instant>>,
    fetching: tokio::sync::Mutex<()>,
}

impl Oidc {
    /// Does not contact the provider, so that a planner can start while the provider is down.
    pub(super) fn new(config: OidcConfig) -> Result<Self> {
        secure_url(&config.issuer).map_err(|why| Error::invalid(format!("OIDC issuer: {why}")))?;
        let client = reqwest::Client::builder()
            .timeout(FETCH_TIMEOUT)
            .redirect(reqwest::redirect::Policy::none())
            .build()
            .map_err(|error| Error::invalid(format!("cannot set up OIDC: {error}")))?;
        let (issuer, (keys, last_fetch, fetching)) = (config.issuer.clone(), Default::default());
        let provider = Provider { issuer, client, keys, last_fetch, fetching };
        Ok(Self { config, provider: Arc::new(provider), overages: Mutex::default() })
    }

    /// The token's user, and when the token expires, in seconds since 1970.
    pub(super) async fn verify_until(&self, token: &str) -> Result<(User, f64)> {
        let refuse = |why: &str| Error::unauthenticated(format!("the OIDC token {why}"));
        let token = Token::parse(token).ok_or_else(|| refuse("is malformed"))?;
        let provider = &self.provider;
        let signed_claims =
            || provider.keys.load().as_ref()?.iter().find_map(|key| token.claims(key));
        let claims = match provider.asked_within(KEY_LIFETIME).then(signed_claims).flatten() {
            Some(claims) => {
                if !provider.asked_within(KEY_LIFETIME / 2) {
                    provider.renew();
                }
                claims
            }
            None => {
                provider.renew().await.ok();
                if provider.keys.load().is_none() {
                    let message = "the OIDC issuer's keys cannot be fetched";
                    return Err(Error::new(ErrorKind::Unavailable, message));
                }
                signed_claims().ok_or_else(|| refuse("is not signed by the issuer"))?
            }
        };
        let user = self.user(claims).map_err(|why| refuse(&why))?;
        Ok((user, claims["exp"].as_f64().unwrap_or_default()))
    }

    fn user(&self, claims: &Value) -> Result<User, String> {
        let OidcConfig { issuer, audience, user_claim, groups_claim, required_claims } =
            &self.config;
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
        let is_met = |name: &str| {
            let mut wanted = required_claims.iter().filter(|it| it.0 == name);
            wanted.any(|(_, value)| has_value(claim(claims, name), value))
        };
        if let Some((name, _)) = required_claims.iter().find(|it| !is_met(&it.0)) {
            return Err(format!("lacks the value that is required of its claim {name:?}"));
        }
        // Some providers write the truth value as a string.
        let verified = &claims["email_verified"];
        if user_claim == "email" && (*verified == false || *verified == "false") {
            return Err("has an email address that is not verified".into());
        }
        let name = claim(claims, user_claim).as_str().filter(|name| !name.is_empty());
        let name = name.ok_or_else(|| format!("has no claim {user_claim:?}"))?;
        let groups = texts(claim(claims, groups_claim));
        let has_overage = !claims["_claim_names"][groups_claim].is_null()
            || has_value(&claims["hasgroups"], "true");
        if groups.is_empty() && has_overage && self.is_first_overage(name) {
            tracing::warn!(
                user = name,
                "the OIDC token has no groups, since the provider found too many (group overage); \
                 have it send only the application's groups, or roles"
            );
        }
        Ok(User { name: name.to_owned(), groups })
    }

    /// A token comes with every call, so each user is reported once.
    fn is_first_overage(&self, user: &str) -> bool {
        self.overages.lock().unwrap_or_else(PoisonError::into_inner).insert(user.to_owned())
    }
}

impl Provider {
    fn asked_within(&self, time: Duration) -> bool {
        self.last_fetch.load().is_some_and(|at| at.elapsed() < time)
    }

    /// Fetches the keys in a separate task. Otherwise callers who disconnect could cancel every
    /// fetch, and so keep a revoked key in use.
    fn renew(self: &Arc<Self>) -> JoinHandle<()> {
        let provider = self.clone();
        tokio::spawn(async move {
            let _turn = provider.fetching.lock().await;
            if !provider.asked_within(FETCH_PAUSE) {
                match provider.fetch().await {
                    Ok(keys) => provider.keys.store(Some(Arc::new(keys))),
                    Err(cause) => {
                        tracing::warn!(
                            issuer = provider.issuer,
                            cause,
                            "cannot fetch the OIDC keys"
                        );
                    }
                }
                provider.last_fetch.store(Arc::new(Some(Instant::now())));
            }
        })
    }

    async fn fetch(&self) -> Result<Vec<Key>, String> {
        let base = self.issuer.trim_end_matches('/');
        let metadata = self.get(&format!("{base}/.well-known/openid-configuration")).await?;
        let keys = metadata["jwks_uri"].as_str().ok_or("its configuration has no jwks_uri")?;
        let set = self.get(keys).await?;
        let keys = set["keys"].as_array().ok_or("its jwks_uri holds no list of keys")?;
        // A key of a kind that we do not know must not hide the others.
        Ok(keys.iter().filter_map(Key::parse).collect())
    }

    async fn get(&self, url: &str) -> Result<Value, String> {
        let request = self.client.get(secure_url(url)?);
        let body = async { request.send().await?.error_for_status()?.bytes().await };
        let body = body.await.map_err(|why| format!("{why:?}"))?;
        serde_json::from_slice(&body).map_err(|why| format!("{url}: {why}"))
    }
}

/// Requires HTTPS except on loopback, since keys fetched over plain HTTP could be forged.
fn secure_url(text: &str) -> Result<Url, String> {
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

/// The claim with that name, or else the one at that path, such as `realm_access.roles`. A part of a
/// path may have dots too, as a client's id often does.
fn claim<'a>(claims: &'a Value, name: &str) -> &'a Value {
    let nested = || {
        let mut splits = name.match_indices('.').map(|(at, _)| (&name[..at], &name[at + 1..]));
        let (outer, rest) = splits.find(|(outer, _)| claims[*outer].is_object())?;
        Some(claim(&claims[outer], rest))
    };
    claims.get(name).or_else(nested).unwrap_or(&Value::Null)
}

/// Whether the claim, or a member of it, is written as `wanted`.
fn has_value(claim: &Value, wanted: &str) -> bool {
    match claim {
        Value::Array(members) => members.iter().any(|it| has_value(it, wanted)),
        Value::String(text) => text == wanted,
        Value::Bool(_) | Value::Number(_) => wanted.parse().is_ok_and(|it: Value| it == *claim),
        Value::Null | Value::Object(_) => false,
    }
}

/// A claim that is one string or a list of them.
fn texts(claim: &Value) -> Vec<String> {
    let values = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
    values.iter().filter_map(Value::as_str).map(str::to_owned).collect()
}
