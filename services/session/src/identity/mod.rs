//! Authenticates callers by password, by a login token, or by an OIDC provider's token.

mod first_user;
mod jwt;
mod login;
mod oidc;
mod passwords;
mod scram;
mod throttle;
mod users;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use tributary_proto::LoginToken;
use tributary_transport::ClusterKey;

use crate::sealed::{Sealed, unix_seconds};
use crate::{Error, Result};
pub use first_user::FirstUser;
pub use login::{Challenge, Login, Method};
use oidc::Oidc;
pub use oidc::OidcConfig;
use passwords::Passwords;
pub use passwords::Users;
pub use scram::Verifier;
use users::Account;
pub use users::UsersFile;

/// Go's Flight client leaves out the padding.
const BASIC: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct User {
    pub name: String,
    pub groups: Vec<String>,
}

impl User {
    /// Every user's name when authentication is off.
    pub const ANONYMOUS: &str = "anonymous";
}

pub struct Identity {
    pub user: Arc<User>,
    /// A token for the client to use from here on.
    pub token: Option<String>,
}

pub struct Authenticator {
    key: ClusterKey,
    token_lifetime: Duration,
    passwords: Option<Passwords>,
    oidc: Option<Oidc>,
}

impl Authenticator {
    /// With neither a users file nor an issuer, everyone is let in.
    pub fn new(
        key: ClusterKey,
        token_lifetime: Duration,
        users: Option<Users>,
        oidc: Option<OidcConfig>,
    ) -> Result<Self> {
        let passwords = users.map(Passwords::open).transpose()?;
        Ok(Self { key, token_lifetime, passwords, oidc: oidc.map(Oidc::new).transpose()? })
    }

    pub fn key(&self) -> &ClusterKey {
        &self.key
    }

    /// `authorization` is the value of the `authorization` header.
    pub async fn identify(
        &self,
        authorization: Option<&str>,
        peer: Option<IpAddr>,
    ) -> Result<Identity> {
        if self.passwords.is_none() && self.oidc.is_none() {
            let user = Login::anonymous().user;
            // A client that was given a password expects a token for it.
            return Ok(Identity { user, token: authorization.map(|_| User::ANONYMOUS.into()) });
        }
        let (scheme, credentials) = authorization.and_then(|text| text.split_once(' ')).unzip();
        let credentials = credentials.unwrap_or_default().trim();
        match (scheme.map(str::to_ascii_lowercase).as_deref(), &self.passwords, &self.oidc) {
            (Some("basic"), Some(passwords), _) => {
                let (name, password) = split_basic(credentials).ok_or_else(|| {
                    Error::unauthenticated("the authorization header is malformed")
                })?;
                let account = passwords.verify(&name, password, peer).await?;
                Ok(self.identity_for(name, &account, true))
            }
            (Some("bearer"), _, Some(oidc)) if credentials.contains('.') => Ok(Identity {
                user: Arc::new(oidc.verify_until(credentials).await?.0),
                token: None,
            }),
            (Some("bearer"), Some(passwords), _) => self.redeem(credentials, passwords),
            (_, Some(_), _) => Err(Error::unauthenticated("a user name and password are required")),
            (_, None, _) => Err(Error::unauthenticated("an OIDC bearer token is required")),
        }
    }

    /// The token is sealed to the password's hash, so changing the password revokes it.
    fn identity_for(&self, name: String, account: &Account, with_token: bool) -> Identity {
        let token = with_token.then(|| {
            let expires = unix_seconds().saturating_add(self.token_lifetime.as_secs());
            let token = LoginToken { user: name.clone(), expires };
            BASE64_URL_SAFE_NO_PAD.encode(token.seal(&self.key, &account.password_hash))
        });
        Identity { user: Arc::new(User { name, groups: account.groups.clone() }), token }
    }

    fn redeem(&self, token: &str, passwords: &Passwords) -> Result<Identity> {
        let unseal = || {
            let sealed = BASE64_URL_SAFE_NO_PAD.decode(token).ok()?;
            let account = passwords.account(&LoginToken::peek(&sealed)?.user)?;
            let with = |hash: &String| LoginToken::unseal(&sealed, &self.key, hash);
            let own = with(&account.password_hash).map(|it| (it, false));
            let (token, is_alternate) =
                own.or_else(|| Some((with(account.alternate_hash.as_ref()?)?, true)))?;
            Some((token, is_alternate, account))
        };
        let (token, is_alternate, account) = unseal()
            .ok_or_else(|| Error::unauthenticated("the token is not valid; log in again"))?;
        let Some(left) = token.expires.checked_sub(unix_seconds()) else {
            return Err(Error::unauthenticated("the token has expired; log in again"));
        };
        // While a password or the key is rotated, clients are moved to the one that will stay.
        let is_rotating = is_alternate || self.key.has_alternate();
        let is_due = is_rotating || left < self.token_lifetime.as_secs() / 2;
        Ok(self.identity_for(token.user, &account, is_due))
    }
}

fn split_basic(credentials: &str) -> Option<(String, String)> {
    let text = String::from_utf8(BASIC.decode(credentials).ok()?).ok()?;
    text.split_once(':').map(|(name, password)| (name.to_owned(), password.to_owned()))
}
