//! `tributary planner`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use futures::future::OptionFuture;
use futures::{FutureExt, TryFutureExt};
use tokio::sync::watch;
use tributary_discovery::{Inputs, Live, Role};
use tributary_execution::ExecutorConfig;
use tributary_planner::{
    DEFAULT_QUERIES_PER_USER, FlightListener, OtherPlanners, PlannerConfig, PostgresListener, serve,
};
use tributary_replicator::ReplicatorConfig;
use tributary_session::{Defaults, QueryService, ResourceGroups, Setting};
use tributary_transport::ClusterKey;

use crate::access::AccessFlags;
use crate::flags::{CLUSTER_KEY, ClusterTlsFlags, ResourceFlags, SecretFlags, SettingFlags};
use crate::kubernetes::OriginFlags;
use crate::lifecycle::{Address, HttpFlags, Lifecycle, allow_many_files};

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
    /// Fill and follow Materializations in this process, as `tributary replicator` does
    #[arg(long, env = "TRIBUTARY_REPLICATE", value_parser = BoolishValueParser::new())]
    replicate: bool,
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
    /// Deny everything while there is no AccessPolicy, even before the first
    #[arg(long, env = "TRIBUTARY_REQUIRE_POLICIES", value_parser = BoolishValueParser::new())]
    #[arg(help_heading = "Access")]
    require_policies: bool,
    #[command(flatten)]
    cluster_tls: ClusterTlsFlags,
}

async fn postgres_listener(address: Address, is_insecure: bool) -> Result<PostgresListener> {
    allow_many_files();
    let socket = address.bind().await?;
    tracing::info!(address = %socket.local_addr()?, "serving PostgreSQL's protocol");
    Ok(PostgresListener { socket, allows_clear_passwords: is_insecure || address.is_loopback() })
}

pub(crate) fn host_and_port(text: &str) -> Result<String> {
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
    let following = flags.origin.follow(Role::Planner, flags.require_policies);
    let signing_key = cluster_key.clone().unwrap_or_else(ClusterKey::random);
    let postgres = OptionFuture::from(flags.postgres_listen.as_deref().map(Address::resolve));
    let (postgres, is_insecure) = (postgres.await.transpose()?, flags.access.insecure);
    let (authenticator, tls) =
        flags.access.open("planner", &address, postgres.as_ref(), signing_key, flags.secrets)?;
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
    let (workers, planners) = match &namespace {
        Some(namespace) => lifecycle.starting(namespace.peers().map(Ok)).await?,
        None => (fixed(flags.workers), fixed(flags.planners)),
    };
    let resources = flags.resources.resources();
    let config = PlannerConfig {
        discovery: discovery.clone(),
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
    let replicator = flags.replicate.then(|| {
        allow_many_files();
        let config =
            ReplicatorConfig { discovery, queries: Arc::clone(&planner), cluster: namespace };
        tokio::spawn(tributary_replicator::run(config, lifecycle.shutdown.clone()))
    });
    let serving = serve(listener, postgres, planner, authenticator, tls, lifecycle.shutdown);
    let replicating = OptionFuture::from(replicator).map(Option::transpose);
    tokio::try_join!(serving.err_into::<anyhow::Error>(), replicating.err_into())?;
    Ok(())
}
