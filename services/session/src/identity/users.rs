//! The file of users and their hashed passwords.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use argon2::Argon2;
use argon2::password_hash::PasswordHasher;
use argon2::password_hash::phc::PasswordHash;
use serde::{Deserialize, Serialize};

use super::scram::{Verifier, verifier_of};
use crate::{Error, Result};

/// Version 1 has no verifiers.
const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct UsersFile {
    version: u32,
    /// Salts the verifiers that unknown names are shown. It is kept here so that those stay the same
    /// on every planner and after a restart, as real ones do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) decoy_key: Option<String>,
    pub(super) users: BTreeMap<String, Account>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Account {
    /// Argon2, as a PHC string.
    pub password_hash: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scram_verifier: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
    /// That of another password, whose tokens are valid too.
    #[serde(skip)]
    pub alternate_hash: Option<String>,
}

impl Default for UsersFile {
    fn default() -> Self {
        Self { version: VERSION, decoy_key: None, users: BTreeMap::new() }
    }
}

impl UsersFile {
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map_err(|error| fault(path, error))?;
        // The parser's own message would quote the file, which may be a list of plain passwords.
        let file: Self = serde_norway::from_str(&text).map_err(|error| {
            let line = error.location().map_or(1, |location| location.line());
            fault(path, format!("line {line} is not as `tributary user add` writes it"))
        })?;
        if !(1..=VERSION).contains(&file.version) {
            return Err(fault(
                path,
                format!("its version is {}, not 1 or {VERSION}", file.version),
            ));
        }
        let is_broken = |user: &Account| {
            user.scram_verifier.as_ref().is_some_and(|it| Verifier::parse(it).is_none())
        };
        if let Some((name, _)) = file.users.iter().find(|(_, user)| is_broken(user)) {
            return Err(fault(path, format!("the scramVerifier of {name:?} is no verifier")));
        }
        match file.users.iter().find(|(_, user)| PasswordHash::new(&user.password_hash).is_err()) {
            Some((name, _)) => Err(fault(path, format!("the passwordHash of {name:?} is no hash"))),
            None => Ok(file),
        }
    }

    /// Replaces the file in one step, so that a planner never reads half of it.
    pub fn write(&self, path: &Path) -> Result<()> {
        let text = serde_norway::to_string(self).map_err(|error| fault(path, error))?;
        let replace = || {
            let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
            if let Ok(existing) = path.metadata() {
                file.as_file().set_permissions(existing.permissions())?;
            }
            file.write_all(text.as_bytes())?;
            file.as_file().sync_all()?;
            file.persist(&path).map(drop).map_err(|failure| failure.error)
        };
        replace().map_err(|error| fault(path, error))
    }

    /// Adds or updates a user. If `groups` is `None`, an existing user's groups are kept.
    pub fn set(&mut self, name: &str, password: &str, groups: Option<Vec<String>>) -> Result<()> {
        if name.is_empty() || name.contains(|letter: char| letter == ':' || letter.is_control()) {
            return Err(Error::invalid("a user name is not empty, and has no : or control code"));
        }
        if password.is_empty() {
            return Err(Error::invalid("the password is empty"));
        }
        let groups = groups.or_else(|| Some(self.users.get(name)?.groups.clone()));
        let account = Account {
            password_hash: hash(password)?,
            scram_verifier: Some(verifier_of(password)),
            groups: groups.unwrap_or_default(),
            alternate_hash: None,
        };
        self.version = VERSION;
        self.decoy_key.get_or_insert_with(|| format!("{:032x}", rand::random::<u128>()));
        self.users.insert(name.to_owned(), account);
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        let removed = self.users.remove(name);
        removed.map(drop).ok_or_else(|| Error::invalid(format!("there is no user {name:?}")))
    }

    /// Each user's name and groups.
    pub fn list(&self) -> impl Iterator<Item = (&str, &[String])> {
        self.users.iter().map(|(name, account)| (name.as_str(), account.groups.as_slice()))
    }
}

pub(super) fn hash(password: &str) -> Result<String> {
    let hashed = Argon2::default().hash_password(password.as_bytes());
    Ok(hashed
        .map_err(|error| Error::invalid(format!("cannot hash a password: {error}")))?
        .to_string())
}

fn fault(path: &Path, cause: impl Display) -> Error {
    Error::invalid(format!("users file {}: {cause}", path.display()))
}
