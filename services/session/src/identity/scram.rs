//! What a server keeps of a password for SCRAM-SHA-256.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use itertools::Itertools;
use sha2::{Digest, Sha256};

/// Those of a new verifier.
const ITERATIONS: usize = 4096;
const SALT_BYTES: usize = 16;

pub struct Verifier {
    pub iterations: usize,
    pub salt: Vec<u8>,
    pub stored_key: Vec<u8>,
    pub server_key: Vec<u8>,
}

/// A new verifier, in the text that PostgreSQL stores.
pub(super) fn verifier_of(password: &str) -> String {
    postgres_protocol::password::scram_sha_256(password.as_bytes())
}

impl Verifier {
    /// Reads `SCRAM-SHA-256$iterations:salt$stored:server`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let parts = text.strip_prefix("SCRAM-SHA-256$")?.split(['$', ':']);
        let (iterations, salt, stored_key, server_key) = parts.collect_tuple()?;
        let bytes = |text| BASE64_STANDARD.decode(text).ok();
        let key = |text| bytes(text).filter(|it| it.len() == Sha256::output_size());
        Some(Self {
            iterations: iterations.parse().ok()?,
            salt: bytes(salt)?,
            stored_key: key(stored_key)?,
            server_key: key(server_key)?,
        })
    }

    /// One that no password matches. As a user's does, its salt stays the same for the name.
    pub(super) fn decoy(secret: &str, name: &str) -> Self {
        let salt =
            Sha256::new().chain_update(name).chain_update([0]).chain_update(secret).finalize();
        let key = || rand::random::<[u8; 32]>().to_vec();
        let salt = salt[..SALT_BYTES].to_vec();
        Self { iterations: ITERATIONS, salt, stored_key: key(), server_key: key() }
    }
}
