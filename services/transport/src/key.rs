//! The secret that planners and workers share.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use crate::Reloading;

const MIN_CHARACTERS: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("the cluster key needs at least {MIN_CHARACTERS} characters")]
    TooShort,
    #[error("cannot read the cluster key {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
}

#[derive(Clone)]
pub struct ClusterKey(Reloading<Keys>);

struct Keys {
    signing: Hmac<Sha256>,
    alternate: Option<Hmac<Sha256>>,
}

impl ClusterKey {
    pub fn new(secret: &str) -> Result<Self, KeyError> {
        Ok(Self(Reloading::fixed(Keys { signing: checked(secret)?, alternate: None })))
    }

    /// Follows two files as they change. The second may be missing, and is as in [`Self::accepting`].
    pub fn from_files(signing: PathBuf, alternate: PathBuf) -> Result<Self, KeyError> {
        let read = |path: &Path| {
            checked(&fs::read_to_string(path).map_err(|it| KeyError::Unreadable(path.into(), it))?)
        };
        let keys = Reloading::new(vec![signing.clone(), alternate.clone()], move || {
            let is_set = alternate.metadata().is_ok_and(|it| it.len() > 0);
            let alternate = is_set.then(|| read(&alternate)).transpose()?;
            Ok::<_, KeyError>(Keys { signing: read(&signing)?, alternate })
        });
        keys.map(Self)
    }

    /// For a process that shares nothing with another.
    pub fn random() -> Self {
        let signing = from_bytes(&rand::random::<[u8; 32]>());
        Self(Reloading::fixed(Keys { signing, alternate: None }))
    }

    /// Also accepts what `other` signs, so that processes can change keys one at a time.
    pub fn accepting(self, other: Self) -> Self {
        let signing = |it: Self| it.0.current().signing.clone();
        Self(Reloading::fixed(Keys { signing: signing(self), alternate: Some(signing(other)) }))
    }

    pub fn has_alternate(&self) -> bool {
        self.0.current().alternate.is_some()
    }

    /// A signature made for one `purpose` is not valid for another.
    pub fn sign(&self, purpose: &str, message: &[u8]) -> [u8; 32] {
        mac(&self.0.current().signing, purpose, message).finalize().into_bytes().into()
    }

    pub fn verify(&self, purpose: &str, message: &[u8], signature: &[u8]) -> bool {
        let keys = self.0.current();
        let mut keys = std::iter::once(&keys.signing).chain(&keys.alternate);
        keys.any(|key| mac(key, purpose, message).verify_slice(signature).is_ok())
    }
}

fn checked(secret: &str) -> Result<Hmac<Sha256>, KeyError> {
    match secret.chars().count() {
        ..MIN_CHARACTERS => Err(KeyError::TooShort),
        _ => Ok(from_bytes(secret.as_bytes())),
    }
}

fn from_bytes(secret: &[u8]) -> Hmac<Sha256> {
    let mut block = [0; 64];
    block[..32].copy_from_slice(&Sha256::digest(secret));
    Hmac::new(&block.into())
}

fn mac(key: &Hmac<Sha256>, purpose: &str, message: &[u8]) -> Hmac<Sha256> {
    key.clone().chain_update(purpose).chain_update([0]).chain_update(message)
}

impl fmt::Debug for ClusterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClusterKey(..)")
    }
}
