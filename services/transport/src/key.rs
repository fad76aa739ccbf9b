//! The secret that planners and workers share.

use std::fmt;
use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

const MIN_CHARACTERS: usize = 32;

#[derive(Debug, thiserror::Error)]
#[error("the cluster key needs at least {MIN_CHARACTERS} characters")]
pub struct KeyTooShort;

#[derive(Clone)]
pub struct ClusterKey {
    signing: Arc<Hmac<Sha256>>,
    alternate: Option<Arc<Hmac<Sha256>>>,
}

impl ClusterKey {
    pub fn new(secret: &str) -> Result<Self, KeyTooShort> {
        if secret.chars().count() < MIN_CHARACTERS {
            return Err(KeyTooShort);
        }
        Ok(Self::from_bytes(secret.as_bytes()))
    }

    /// For a process that shares nothing with another.
    pub fn random() -> Self {
        Self::from_bytes(&rand::random::<[u8; 32]>())
    }

    /// Also accepts what `other` signs, so that processes can change keys one at a time.
    pub fn accepting(self, other: Self) -> Self {
        Self { alternate: Some(other.signing), ..self }
    }

    /// A signature made for one `purpose` is not valid for another.
    pub fn sign(&self, purpose: &str, message: &[u8]) -> [u8; 32] {
        mac(&self.signing, purpose, message).finalize().into_bytes().into()
    }

    pub fn verify(&self, purpose: &str, message: &[u8], signature: &[u8]) -> bool {
        let mut keys = std::iter::once(&self.signing).chain(&self.alternate);
        keys.any(|key| mac(key, purpose, message).verify_slice(signature).is_ok())
    }

    fn from_bytes(secret: &[u8]) -> Self {
        let mut block = [0; 64];
        block[..32].copy_from_slice(&Sha256::digest(secret));
        Self { signing: Arc::new(Hmac::new(&block.into())), alternate: None }
    }
}

fn mac(key: &Hmac<Sha256>, purpose: &str, message: &[u8]) -> Hmac<Sha256> {
    key.clone().chain_update(purpose).chain_update([0]).chain_update(message)
}

impl fmt::Debug for ClusterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClusterKey(..)")
    }
}
