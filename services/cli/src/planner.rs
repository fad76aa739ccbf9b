//! `tributary planner`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use futures::FutureExt;
use futures::future::OptionFuture;
use tokio::sync::watch;
use tributary_discovery::{Inputs, Live, Role};
use tributary_execution::ExecutorConfig;
use tributary_planner::{
    DEFAULT_QUERIES_PER_USER, FlightListener, OtherPlanners, PlannerConfig, PostgresListener, serve,
};
use tributary_session::{
    Authenticator, Defaults, FirstUser, OidcConfig, QueryService, ResourceGroups, Setting, Users,
};
use tributary_transport::{ClusterKey, ServerTls};

use crate::flags::{CLUSTER_KEY, ClusterTlsFlags, ResourceFlags, SecretFlags, SettingFlags};
use crate::kubernetes::OriginFlags;
use crate::lifecycle::{Address, HttpFlags, Lifecycle};

pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";

#[derive(Args)]
pub(crate) struct Flags {
    /// Where to accept clients; beyond loopback, give --users, --oidc-issuer or --insecure
    #[arg(long, env = "TRIBUTARY_LISTEN", value_name = "HOST:PORT")]
    #[arg(default_value = DEFAULT_ADDRESS)]
    listen: String,
    /// Where to accept PostgreSQL's clients, under the same rules for users and TLS
    #[arg(long, env = "TRIBUTARY_POSTGRES_LISTEN", value_name = "HOST:PORT")]
    postgres_listen: Option<String>,
    /// A worker; may be repeated. With none, the planner executes by itself
    #[arg(long = "worker", env = "TRIBUTARY_WORKER", value_name = "HOST:PORT")]
    #[arg(value_delimiter = ',', value_parser = host_and_port, conflicts_with = "kubernetes")]
    workers: Vec<String>,
    /// How many planners share the engines' connection limits
    #[arg(long, env = "TRIBUTARY_PLANNERS", value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..), conflicts_with = "kubernetes")]
    planners: u32,
    /// Another planner's --peer-listen, to pass cancels on to; may be repeated. A host stands for all its addresses
    #[arg(long = "peer", env = "TRIBUTARY_PEER", value_name = "HOST:PORT")]
    #[arg(value_delimiter = ',', value_parser = host_and_port)]
    peers: Vec<String>,
    /// Where to accept cancels from other planners with the same TRIBUTARY_CLUSTER_KEY
    #[arg(long, env = "TRIBUTARY_PEER_LISTEN", value_name = "HOST:PORT")]
    peer_listen: Option<String>,
    #[command(flatten)]
    http: HttpFlags,
    #[command(flatten)]
    pub resources: ResourceFlags,
    #[command(flatten)]
    settings: SettingFlags,
    /// A setting that users may not change; may be repeated
    #[arg(long, env = "TRIBUTARY_LOCK", value_name = "NAME", value_delimiter = ',')]
    lock: Vec<Setting>,
    /// How many queries one user may have running on this planner
    #[arg(long, env = "TRIBUTARY_QUERIES_PER_USER", value_name = "N")]
    #[arg(default_value_t = DEFAULT_QUERIES_PER_USER, value_parser = clap::value_parser!(u32).range(1..))]
    queries_per_user: u32,
    /// Limits for groups of users: on concurrent queries, memory, time and rows read from sources
    #[arg(long, env = "TRIBUTARY_RESOURCE_GROUPS", value_name = "FILE")]
    resource_groups: Option<PathBuf>,
    /// Log a warning for a query that takes this long
    #[arg(long, env = "TRIBUTARY_SLOW_QUERY", value_name = "DURATION", default_value = "10s")]
    slow_query: humantime::Duration,
    /// Ask a Flight SQL client to connect again after this long, so that new planners get their share
    #[arg(long, env = "TRIBUTARY_MAX_CONNECTION_AGE", value_name = "DURATION")]
    max_connection_age: Option<humantime::Duration>,
    #[command(flatten)]
    secrets: SecretFlags,
    #[command(flatten)]
    origin: OriginFlags,
    #[command(flatten)]
    access: AccessFlags,
    #[command(flatten)]
    cluster_tls: ClusterTlsFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Access")]
struct AccessFlags {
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
    insecure: bool,
    /// Deny everything while there is no AccessPolicy, even before the first
    #[arg(long, env = "TRIBUTARY_REQUIRE_POLICIES", value_parser = BoolishValueParser::new())]
    require_policies: bool,
    /// Serve clients over TLS with this certificate chain (PEM)
    #[arg(long, env = "TRIBUTARY_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key (PEM)
    #[arg(long, env = "TRIBUTARY_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl AccessFlags {
    fn open(
        self,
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
                "a planner that listens beyond loopback needs --users FILE or --oidc-issuer URL; \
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

async fn postgres_listener(address: Address, is_insecure: bool) -> Result<PostgresListener> {
    // Each connection takes a file descriptor, and the usual soft limit is 1,024.
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
    let socket = address.bind().await?;
    tracing::info!(address = %socket.local_addr()?, "serving PostgreSQL's protocol");
    Ok(PostgresListener { socket, allows_clear_passwords: is_insecure || address.is_loopback() })
}

fn claim_and_value(text: &str) -> Result<(String, String)> {
    let (claim, value) = text.split_once('=').context("write CLAIM=VALUE")?;
    Ok((claim.to_owned(), value.to_owned()))
}

fn host_and_port(text: &str) -> Result<String> {
    let well_formed = text.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok()
    });
    ensure!(well_formed, "write HOST:PORT");
    Ok(text.to_owned())
}

/// A planner with no sources of its own, for [`QueryService::examine`].
pub(crate) async fn validation_service() -> Result<Arc<QueryService>> {
    let nothing = Live::start(Inputs::default(), Role::Planner).await?;
    Ok(PlannerConfig::alone(nothing, ResourceFlags::default().resources()).assemble()?)
}

/// A watched value that never changes.
pub(crate) fn fixed<T>(value: T) -> watch::Receiver<T> {
    watch::channel(value).1
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let (address, cluster_key) =
        (Address::resolve(&flags.listen).await?, flags.secrets.cluster_key()?);
    let following = flags.origin.follow(Role::Planner, flags.access.require_policies);
    let signing_key = cluster_key.clone().unwrap_or_else(ClusterKey::random);
    let postgres = OptionFuture::from(flags.postgres_listen.as_deref().map(Address::resolve));
    let (postgres, is_insecure) = (postgres.await.transpose()?, flags.access.insecure);
    let (authenticator, tls) =
        flags.access.open(&address, postgres.as_ref(), signing_key, flags.secrets)?;
    let cluster_tls = flags.cluster_tls.load()?;
    ensure!(
        cluster_key.is_some() || flags.peers.is_empty() && flags.peer_listen.is_none(),
        "--peer and --peer-listen need {CLUSTER_KEY}, the same for every planner"
    );
    let peers =
        cluster_key.clone().map(|key| OtherPlanners::new(flags.peers, key, cluster_tls.clone()));
    let locked = flags.lock.into_iter().collect();
    let defaults = Defaults { values: flags.settings.values()?, locked };
    let resource_groups = flags.resource_groups.as_deref().map(ResourceGroups::load).transpose()?;

    let lifecycle = Lifecycle::start(tributary_telemetry::Role::Planner, flags.http).await?;
    let (discovery, namespace) = lifecycle.starting(following).await?;
    let has_operator = namespace.is_some();
    let (workers, planners) = match namespace {
        Some(namespace) => lifecycle.starting(namespace.peers().map(Ok)).await?,
        None => (fixed(flags.workers), fixed(flags.planners)),
    };
    let resources = flags.resources.resources();
    let config = PlannerConfig {
        discovery,
        executor: ExecutorConfig { resources, workers, cluster_key, cluster_tls },
        planners,
        has_operator,
        defaults,
        queries_per_user: flags.queries_per_user,
        resource_groups: resource_groups.unwrap_or_default(),
        peers: peers.clone(),
        slow_query: flags.slow_query.into(),
    };
    let planner = config.assemble()?;
    if let Some((peers, address)) = peers.zip(flags.peer_listen) {
        peers.listen(Address::resolve(&address).await?.bind().await?, Arc::clone(&planner));
    }
    let postgres = OptionFuture::from(postgres.map(|it| postgres_listener(it, is_insecure)));
    let postgres = postgres.await.transpose()?;
    let socket = lifecycle.listen(&address).await?;
    let listener =
        FlightListener { socket, max_connection_age: flags.max_connection_age.map(Into::into) };
    Ok(serve(listener, postgres, planner, authenticator, tls, lifecycle.shutdown).await?)
}
