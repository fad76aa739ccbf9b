//! The flags that say which clients may connect, and how.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use tributary_session::{Authenticator, FirstUser, OidcConfig, Users};
use tributary_transport::{ClusterKey, ServerTls};

use crate::flags::SecretFlags;
use crate::lifecycle::Address;

#[derive(Args)]
#[command(next_help_heading = "Access")]
pub(crate) struct AccessFlags {
    /// The users and their hashed passwords, as `tributary user add` writes them
    #[arg(long, env = "TRIBUTARY_USERS", value_name = "FILE")]
    users: Option<PathBuf>,
    /// The only user, in place of --users, whose password is the file `password` in --secrets
    #[arg(long, env = "TRIBUTARY_FIRST_USER", value_name = "NAME")]
    #[arg(requires = "secrets", conflicts_with = "users")]
    first_user: Option<String>,
    /// How long the token that a password is exchanged for lasts
    #[arg(long, env = "TRIBUTARY_TOKEN_LIFETIME", value_name = "DURATION", default_value = "12h")]
    token_lifetime: humantime::Duration,
    /// Accept the bearer tokens of this OpenID Connect provider
    #[arg(long, env = "TRIBUTARY_OIDC_ISSUER", value_name = "URL", requires = "oidc_audience")]
    oidc_issuer: Option<String>,
    /// The audience that those tokens must name
    #[arg(long, env = "TRIBUTARY_OIDC_AUDIENCE", value_name = "NAME", requires = "oidc_issuer")]
    oidc_audience: Option<String>,
    /// The claim that holds the user's name
    #[arg(long, env = "TRIBUTARY_OIDC_USER_CLAIM", value_name = "CLAIM", default_value = "sub")]
    oidc_user_claim: String,
    /// The claim that holds the user's groups; a nested one is written as realm_access.roles
    #[arg(long, env = "TRIBUTARY_OIDC_GROUPS_CLAIM", value_name = "CLAIM")]
    #[arg(default_value = "groups")]
    oidc_groups_claim: String,
    /// A value that a claim must have; may be repeated, and any one value for the same claim will do
    #[arg(long, env = "TRIBUTARY_OIDC_REQUIRE", value_name = "CLAIM=VALUE")]
    #[arg(value_parser = claim_and_value, requires = "oidc_issuer")]
    oidc_require: Vec<(String, String)>,
    /// Listen beyond loopback without asking clients who they are, and let PostgreSQL's clients send
    /// passwords without TLS
    #[arg(long, env = "TRIBUTARY_INSECURE", value_parser = BoolishValueParser::new())]
    pub insecure: bool,
    /// Serve clients over TLS with this certificate chain (PEM)
    #[arg(long, env = "TRIBUTARY_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key (PEM)
    #[arg(long, env = "TRIBUTARY_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl AccessFlags {
    pub(crate) fn open(
        self,
        role: &str,
        address: &Address,
        postgres: Option<&Address>,
        key: ClusterKey,
        secrets: SecretFlags,
    ) -> Result<(Authenticator, Option<ServerTls>)> {
        let first_user = self.first_user.zip(secrets.folder).map(|(name, folder)| FirstUser {
            name,
            password: folder.join("password"),
            alternate_password: folder.join("alternatePassword"),
        });
        let users = self.users.map(Users::File).or(first_user.map(Users::First));
        let oidc = self.oidc_issuer.zip(self.oidc_audience).map(|(issuer, audience)| OidcConfig {
            issuer,
            audience,
            user_claim: self.oidc_user_claim,
            groups_claim: self.oidc_groups_claim,
            required_claims: self.oidc_require,
        });
        let tls = self.tls_cert.zip(self.tls_key).map(|(cert, key)| ServerTls::load(cert, key));
        let is_postgres_exposed = postgres.is_some_and(|it| !it.is_loopback());
        ensure!(
            !is_postgres_exposed || oidc.is_none() || tls.is_some() || self.insecure,
            "beyond loopback, --postgres-listen takes OIDC tokens only with --tls-cert; \
             to let them cross the network as text, give --insecure"
        );
        if !address.is_loopback() || is_postgres_exposed {
            ensure!(
                users.is_some() || oidc.is_some() || self.insecure,
                "a {role} that listens beyond loopback needs --users FILE or --oidc-issuer URL; \
                 to let in anyone who can reach it, give --insecure"
            );
            if tls.is_none() {
                tracing::warn!("without --tls-cert, passwords and rows cross the network as text");
            }
        }
        let lifetime = self.token_lifetime.into();
        Ok((Authenticator::new(key, lifetime, users, oidc)?, tls.transpose()?))
    }
}

fn claim_and_value(text: &str) -> Result<(String, String)> {
    let (claim, value) = text.split_once('=').context("write CLAIM=VALUE")?;
    Ok((claim.to_owned(), value.to_owned()))
}
