//! Logins that last as long as a connection, as those of PostgreSQL's protocol do.

use std::net::IpAddr;
use std::sync::Arc;

use super::jwt::Token;
use super::passwords::Passwords;
use super::users::Account;
use super::{Authenticator, User, Verifier};
use crate::sealed::unix_seconds;
use crate::{Error, Result};

/// How a client is asked to prove who it is.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Trust,
    Scram,
    /// It sends its password or its OIDC token.
    Password,
}

pub struct Login {
    pub user: Arc<User>,
    proof: Proof,
}

enum Proof {
    None,
    Password { hash: String },
    Token { expires: f64 },
}

/// A SCRAM exchange that has begun.
pub struct Challenge {
    name: String,
    /// `None` if the client was given a decoy.
    account: Option<Account>,
}

impl Login {
    pub fn anonymous() -> Self {
        let user = User { name: User::ANONYMOUS.into(), groups: Vec::new() };
        Self { user: Arc::new(user), proof: Proof::None }
    }

    fn of_account(name: String, Account { password_hash: hash, groups, .. }: Account) -> Self {
        Self { user: Arc::new(User { name, groups }), proof: Proof::Password { hash } }
    }
}

impl Authenticator {
    /// The method is the same for every name, so that it does not show which users exist.
    /// `is_private` says whether a password may be sent over the connection.
    pub fn method(&self, is_private: bool) -> Method {
        match &self.passwords {
            None if self.oidc.is_none() => Method::Trust,
            Some(passwords) if self.oidc.is_none() && passwords.all_have_verifiers() => {
                Method::Scram
            }
            _ if is_private => Method::Password,
            _ => Method::Scram,
        }
    }

    /// A token says who the user is, whatever `name` is.
    pub async fn log_in(&self, name: &str, secret: String, peer: Option<IpAddr>) -> Result<Login> {
        if let Some(oidc) = &self.oidc
            && (self.passwords.is_none() || Token::parse(&secret).is_some())
        {
            let (user, expires) = oidc.verify_until(&secret).await?;
            return Ok(Login { user: Arc::new(user), proof: Proof::Token { expires } });
        }
        Ok(Login::of_account(name.to_owned(), self.passwords()?.verify(name, secret, peer).await?))
    }

    pub fn challenge(&self, name: &str) -> Result<(Challenge, Verifier)> {
        let (account, verifier) = self.passwords()?.verifier(name);
        Ok((Challenge { name: name.to_owned(), account }, verifier))
    }

    /// `check` tests the client's proof, and gives the server's own if it is right.
    pub fn answer<T>(
        &self,
        Challenge { name, account }: Challenge,
        peer: Option<IpAddr>,
        check: impl FnOnce() -> Option<T>,
    ) -> Result<(Login, T)> {
        let (proof, account) = self.passwords()?.attempt(&name, peer, || check().zip(account))?;
        Ok((Login::of_account(name, account), proof))
    }

    /// Fails if the login has ended, and otherwise brings the user's groups up to date.
    pub fn renew(&self, login: &mut Login) -> Result<()> {
        match &login.proof {
            Proof::Token { expires } if *expires <= unix_seconds() as f64 => {
                Err(Error::unauthenticated("the OIDC token has expired; log in again"))
            }
            Proof::Password { hash } => {
                let name = &login.user.name;
                let account =
                    self.passwords()?.account(name).filter(|it| it.password_hash == *hash);
                let ended = "the password was changed or the user was removed; log in again";
                let Account { groups, .. } =
                    account.ok_or_else(|| Error::unauthenticated(ended))?;
                if groups != login.user.groups {
                    login.user = Arc::new(User { name: name.clone(), groups });
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn passwords(&self) -> Result<&Passwords> {
        let passwords = self.passwords.as_ref();
        passwords.ok_or_else(|| Error::unauthenticated("an OIDC token is required, inside TLS"))
    }
}
