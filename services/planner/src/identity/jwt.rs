//! Signed JSON Web Tokens, and the public keys that check them.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use itertools::Itertools;
use ring::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

pub(super) struct Token<'a> {
    header: Header,
    /// Anyone's words, until [`Token::is_signed_by`] says otherwise.
    pub claims: Value,
    signed: &'a str,
    signature: Vec<u8>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    /// Extensions that a reader must understand. We know none.
    crit: Option<IgnoredAny>,
}

/// A JSON Web Key.
#[derive(Deserialize)]
pub(super) struct Key {
    kid: Option<String>,
    alg: Option<String>,
    #[serde(rename = "use")]
    purpose: Option<String>,
    kty: String,
    n: Option<String>,
    e: Option<String>,
    x: Option<String>,
    y: Option<String>,
}

impl<'a> Token<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, claims) = signed.split('.').collect_tuple()?;
        let header = json::<Header>(header).filter(|header| header.crit.is_none())?;
        Some(Self { header, claims: json(claims)?, signed, signature: decode(signature)? })
    }

    pub(super) fn is_signed_by(&self, key: &Key) -> bool {
        (self.header.kid.is_none() || self.header.kid == key.kid)
            && key.alg.as_ref().is_none_or(|own| *own == self.header.alg)
            && key.purpose.as_ref().is_none_or(|purpose| purpose == "sig")
            && self.verify(key).is_some()
    }

    /// The algorithm must suit the key's own type, so `none` and shared secrets never pass.
    fn verify(&self, key: &Key) -> Option<()> {
        let (message, proof) = (self.signed.as_bytes(), self.signature.as_slice());
        let part = |text: &Option<String>| decode(text.as_ref()?);
        // Some providers write a sign byte before a number, which `ring` refuses.
        let number = |text: &Option<String>| {
            Some(part(text)?.into_iter().skip_while(|&byte| byte == 0).collect_vec())
        };
        let rsa = |scheme| {
            let key = RsaPublicKeyComponents { n: number(&key.n)?, e: number(&key.e)? };
            key.verify(scheme, message, proof).ok()
        };
        let curve = |scheme| {
            let point = [vec![4], part(&key.x)?, part(&key.y)?].concat();
            UnparsedPublicKey::new(scheme, point).verify(message, proof).ok()
        };
        match (key.kty.as_str(), self.header.alg.as_str()) {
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

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

fn json<T: DeserializeOwned>(text: &str) -> Option<T> {
    serde_json::from_slice(&decode(text)?).ok()
}
