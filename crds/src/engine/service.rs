//! The settings of engines that are reached by a URL.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Settings;
use crate::{Credential, Invalid};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ServiceSpec {
    /// For Flight SQL, grpc://HOST:PORT or grpc+tls://HOST:PORT. For Solr, http://HOST:8983/solr
    /// or the same with https.
    #[schemars(length(min = 1))]
    pub url: String,
    /// The user to connect as. It needs only to read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// Where the user's password is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<Credential>,
    /// Where a bearer token is kept, to be sent in place of a user and a password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Credential>,
    /// Where the PEM certificates of the authorities to trust are kept. Default: the system's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca: Option<Credential>,
}

impl Settings for ServiceSpec {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::if_empty("url", &self.url)?;
        let is_bare = !self.url.contains(['@', '?', '#']);
        Invalid::unless(
            is_bare,
            "url",
            "must have no user, password or query; see user and password",
        )?;
        let is_encrypted = ["https://", "grpc+tls://"].iter().any(|it| self.url.starts_with(it));
        Invalid::unless(is_encrypted || self.ca.is_none(), "ca", "needs a url that uses TLS")?;
        Invalid::unless(
            self.user.is_some() || self.password.is_none(),
            "password",
            "needs a user",
        )?;
        Invalid::unless(
            self.user.is_none() || self.token.is_none(),
            "token",
            "cannot go with a user",
        )
    }

    fn credentials(&self) -> Vec<&Credential> {
        [&self.password, &self.token, &self.ca].into_iter().flatten().collect()
    }
}
