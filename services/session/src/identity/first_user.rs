//! The one user of an installation that has no users file, whose password is in a file of its own.

use std::path::{Path, PathBuf};

use argon2::Argon2;
use argon2::password_hash::PasswordHasher;
use argon2::password_hash::phc::PasswordHash;
use sha2::{Digest, Sha256};

use super::users::UsersFile;
use crate::{Error, Result};

pub struct FirstUser {
    pub name: String,
    pub password: PathBuf,
    /// It may be missing. Tokens that were issued for this password stay valid, and are replaced.
    pub alternate_password: PathBuf,
}

impl FirstUser {
    pub(super) fn read(&self) -> Result<UsersFile> {
        let (password, mut file) = (read(&self.password)?, UsersFile::default());
        file.set(&self.name, &password, None)?;
        let alternate = self.alternate_password.exists().then(|| read(&self.alternate_password));
        let alternate = alternate.transpose()?.filter(|it| !it.is_empty());
        for account in file.users.values_mut() {
            account.password_hash = self.hash(&password)?;
            account.alternate_hash = alternate.as_ref().map(|it| self.hash(it)).transpose()?;
        }
        Ok(file)
    }

    /// A token is sealed to the hash, so every planner must make the same one. It is never stored or
    /// sent, so its salt need not be random.
    fn hash(&self, password: &str) -> Result<String> {
        let salt = Sha256::digest(&self.name);
        let hash: PasswordHash = Argon2::default()
            .hash_password_with_salt(password.as_bytes(), &salt[..16])
            .map_err(|error| Error::invalid(format!("cannot hash a password: {error}")))?;
        Ok(hash.to_string())
    }
}

fn read(path: &Path) -> Result<String> {
    let text = std::fs::read_to_string(path)
        .map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))?;
    Ok(text.trim_end_matches(['\r', '\n']).to_owned())
}
