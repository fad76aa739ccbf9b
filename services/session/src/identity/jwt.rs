//! Checks the signature of a JSON Web Token against a provider's public keys.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use itertools::Itertools;
use jsonwebtoken::Algorithm::{self, ES256, ES384, PS256, RS256, RS384, RS512};
use jsonwebtoken::DecodingKey;
use jsonwebtoken::crypto::verify;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

pub(super) struct Token<'a> {
    header: Header,
    claims: Value,
    /// The header and the claims, as they were signed.
    signed: &'a str,
    signature: &'a str,
}

/// The library's own header type ignores `crit`.
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    /// Extensions that a reader must understand. We know none.
    crit: Option<IgnoredAny>,
}

/// One of a provider's keys for signatures.
pub(super) struct Key {
    id: Option<String>,
    /// Those that suit the key's type, and that the provider allows for it.
    algorithms: Vec<Algorithm>,
    key: DecodingKey,
}

impl<'a> Token<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, claims) = signed.split('.').collect_tuple()?;
        let header = json::<Header>(header).filter(|header| header.crit.is_none())?;
        Some(Self { header, claims: json(claims)?, signed, signature: unpadded(signature) })
    }

    /// The token's claims, if `key` signed it. The caller checks what they say.
    pub(super) fn claims(&self, key: &Key) -> Option<&Value> {
        let Header { alg, kid, .. } = &self.header;
        let algorithm = alg.parse().ok().filter(|it| key.algorithms.contains(it))?;
        let is_signed = (kid.is_none() || *kid == key.id)
            && verify(self.signature, self.signed.as_bytes(), &key.key, algorithm).ok()?;
        is_signed.then_some(&self.claims)
    }
}

impl Key {
    /// `None` for a JSON Web Key of another kind, or for another purpose. The library's own type for
    /// these refuses a key that leaves out its curve.
    pub(super) fn parse(jwk: &Value) -> Option<Self> {
        let field = |name: &str| jwk[name].as_str();
        if field("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }
        // Some providers write a sign byte before a number, which the library refuses.
        let number = |name: &str| -> Option<Vec<u8>> {
            Some(decode(field(name)?)?.into_iter().skip_while(|&byte| byte == 0).collect())
        };
        // A shared secret is never accepted, since anyone can read a provider's keys.
        let (key, mut algorithms) = match field("kty")? {
            "RSA" => (
                DecodingKey::from_rsa_raw_components(&number("n")?, &number("e")?),
                vec![RS256, RS384, RS512, PS256],
            ),
            "EC" => (
                DecodingKey::from_ec_components(unpadded(field("x")?), unpadded(field("y")?))
                    .ok()?,
                vec![ES256, ES384],
            ),
            _ => return None,
        };
        if let Some(only) = field("alg") {
            algorithms.retain(|it| only.parse().ok() == Some(*it));
        }
        Some(Self { id: field("kid").map(str::to_owned), algorithms, key })
    }
}

/// The standard forbids padding, but some providers write it.
fn unpadded(base64: &str) -> &str {
    base64.trim_end_matches('=')
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(unpadded(text)).ok()
}

fn json<T: DeserializeOwned>(text: &str) -> Option<T> {
    serde_json::from_slice(&decode(text)?).ok()
}
