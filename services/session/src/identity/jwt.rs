//! Checks the signature of a JSON Web Token against a provider's public keys.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use itertools::Itertools;
use jsonwebtoken::Algorithm::{self, ES256, ES384, PS256, RS256, RS384, RS512};
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Validation};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

/// Only public-key algorithms. A shared secret is unsafe, since anyone can read a provider's keys.
const ALGORITHMS: [Algorithm; 6] = [RS256, RS384, RS512, PS256, ES256, ES384];

pub(super) struct Token {
    text: String,
    header: Header,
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
    /// Set if the key is for one algorithm only.
    algorithm: Option<Algorithm>,
    key: DecodingKey,
}

impl Token {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (header, _claims, _signature) = text.split('.').collect_tuple()?;
        let header: Header = serde_json::from_slice(&decode(header)?).ok()?;
        header.crit.is_none().then(|| Self { text: text.trim_end_matches('=').to_owned(), header })
    }

    /// The token's claims, if `key` signed it. The caller checks what they say.
    pub(super) fn claims(&self, key: &Key) -> Option<Value> {
        let Header { alg, kid, .. } = &self.header;
        let algorithm = alg.parse().ok().filter(|it| ALGORITHMS.contains(it))?;
        if key.algorithm.is_some_and(|only| only != algorithm) || kid.is_some() && *kid != key.id {
            return None;
        }
        let mut only_signature = Validation::new(algorithm);
        only_signature.required_spec_claims.clear();
        (only_signature.validate_exp, only_signature.validate_aud) = (false, false);
        Some(jsonwebtoken::decode(&self.text, &key.key, &only_signature).ok()?.claims)
    }
}

impl Key {
    /// `None` for a JSON Web Key of an unsupported type, or one that is not meant for signatures.
    pub(super) fn parse(json: &Value) -> Option<Self> {
        let Jwk { common, algorithm } = Jwk::deserialize(json).ok()?;
        if common.public_key_use.is_some_and(|it| it != PublicKeyUse::Signature) {
            return None;
        }
        // Some providers write a sign byte before a number, which the library refuses.
        let number = |text: &str| -> Option<Vec<u8>> {
            Some(decode(text)?.into_iter().skip_while(|&byte| byte == 0).collect())
        };
        let key = match algorithm {
            AlgorithmParameters::RSA(it) => {
                DecodingKey::from_rsa_raw_components(&number(&it.n)?, &number(&it.e)?)
            }
            AlgorithmParameters::EllipticCurve(it) => {
                let [x, y] = [&it.x, &it.y].map(|it| it.trim_end_matches('='));
                DecodingKey::from_ec_components(x, y).ok()?
            }
            _ => return None,
        };
        let algorithm = common.key_algorithm.map(|it| it.to_string().parse()).transpose().ok()?;
        Some(Self { id: common.key_id, algorithm, key })
    }
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()
}
