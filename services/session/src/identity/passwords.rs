//! Checks passwords against the users file.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use argon2::Argon2;
use argon2::password_hash::PasswordVerifier;
use argon2::password_hash::phc::PasswordHash;
use tributary_transport::ClusterKey;
use tributary_transport::Reloading;

use super::throttle::Throttle;
use super::users::{Account, UsersFile, hash};
use super::{FirstUser, Verifier};
use crate::{Error, Result};

const PURPOSE: &str = "verified password";

/// Where the users who have passwords are listed.
pub enum Users {
    File(PathBuf),
    First(FirstUser),
}

pub(super) struct Passwords {
    file: Reloading<UsersFile>,
    /// For each user, a keyed digest of the last correct password. Some clients send the password
    /// with every call, and the password hash is deliberately slow.
    verified: Mutex<HashMap<String, [u8; 32]>>,
    digest_key: ClusterKey,
    /// Checked in place of an unknown user's hash, so that timing does not reveal which users
    /// exist.
    decoy: String,
    /// Allows one hash at a time, which bounds the memory and CPU that password guessing can use.
    hashing: tokio::sync::Mutex<()>,
    throttle: Throttle,
}

impl Passwords {
    pub(super) fn open(users: Users) -> Result<Self> {
        let file = match users {
            Users::File(path) => Reloading::new(vec![path.clone()], move || UsersFile::read(&path)),
            Users::First(user) => {
                let files = vec![user.password.clone(), user.alternate_password.clone()];
                Reloading::new(files, move || user.read())
            }
        };
        Ok(Self {
            file: file?,
            verified: Mutex::default(),
            digest_key: ClusterKey::random(),
            decoy: hash(&rand::random::<u128>().to_string())?,
            hashing: tokio::sync::Mutex::default(),
            throttle: Throttle::default(),
        })
    }

    pub(super) fn account(&self, name: &str) -> Option<Account> {
        self.file.current().users.get(name).cloned()
    }

    pub(super) async fn verify(
        &self,
        name: &str,
        password: String,
        peer: Option<IpAddr>,
    ) -> Result<Account> {
        let account = self.account(name);
        let hash = account.as_ref().map_or(&self.decoy, |known| &known.password_hash).clone();
        let attempt = format!("{hash}\n{password}").into_bytes();
        let verified = || self.verified.lock().unwrap_or_else(PoisonError::into_inner);
        let remembered = || {
            let digest = verified().get(name).copied();
            digest.is_some_and(|digest| self.digest_key.verify(PURPOSE, &attempt, &digest))
        };

        // Queue behind any pending attempt from this address and name. Otherwise parallel guesses
        // would all be checked against the cached digest before any failure was counted.
        let may_skip_queue = !self.throttle.has_pending_attempt(peer, name);
        self.throttle.check(peer, name)?;
        if let Some(account) = account.as_ref().filter(|_| may_skip_queue && remembered()) {
            return Ok(account.clone());
        }
        // An attempt counts as failed unless it is marked as succeeded. Otherwise an attacker could
        // avoid the count by disconnecting whenever the cached digest does not match at once.
        let login = self.throttle.begin_attempt(peer, name);
        let _turn = self.hashing.lock().await;
        self.throttle.check(peer, name)?;
        let right = remembered() || tokio::task::block_in_place(|| matches(&password, &hash));
        match account.filter(|_| right) {
            Some(account) => {
                login.succeed();
                verified().insert(name.to_owned(), self.digest_key.sign(PURPOSE, &attempt));
                Ok(account)
            }
            None => Err(self.refuse(name, peer)),
        }
    }

    pub(super) fn all_have_verifiers(&self) -> bool {
        self.file.current().users.values().all(|it| it.scram_verifier.is_some())
    }

    /// The user's account and verifier. A name that has no verifier gets a decoy.
    pub(super) fn verifier(&self, name: &str) -> (Option<Account>, Verifier) {
        let file = self.file.current();
        let decoy = Verifier::decoy(file.decoy_key.as_ref().unwrap_or(&self.decoy), name);
        let account = file.users.get(name);
        match account.and_then(|it| Verifier::parse(it.scram_verifier.as_ref()?)) {
            Some(own) => (account.cloned(), own),
            None => (None, decoy),
        }
    }

    /// Counts a login whose `check` takes no time, and so needs no queue.
    pub(super) fn attempt<T>(
        &self,
        name: &str,
        peer: Option<IpAddr>,
        check: impl FnOnce() -> Option<T>,
    ) -> Result<T> {
        self.throttle.check(peer, name)?;
        let login = self.throttle.begin_attempt(peer, name);
        let passed = check().ok_or_else(|| self.refuse(name, peer))?;
        login.succeed();
        Ok(passed)
    }

    fn refuse(&self, name: &str, peer: Option<IpAddr>) -> Error {
        // An unknown name is often a password typed in the wrong box.
        let user = self.account(name).map(|_| name);
        tracing::warn!(target: "audit", user, peer = peer.map(display), "login failed");
        Error::unauthenticated("the user name or password is wrong")
    }
}

fn matches(password: &str, hash: &str) -> bool {
    PasswordHash::new(hash)
        .is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok())
}
