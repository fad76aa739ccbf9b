//! `tributary worker`.

use anyhow::{Context, Result, ensure};
use clap::Args;
use futures::future::OptionFuture;
use tributary_discovery::Role;
use tributary_transport::ClusterKey;
use tributary_worker::ResultListener;

use crate::access::AccessFlags;
use crate::flags::{CLUSTER_KEY, ClusterTlsFlags, ResourceFlags, SecretFlags};
use crate::kubernetes::OriginFlags;
use crate::lifecycle::{Address, HttpFlags, Lifecycle};
use crate::planner::host_and_port;

#[derive(Args)]
pub(crate) struct Flags {
    /// Where to accept planners and other workers; beyond loopback, set TRIBUTARY_CLUSTER_KEY
    #[arg(long, env = "TRIBUTARY_LISTEN", value_name = "HOST:PORT")]
    #[arg(default_value = "127.0.0.1:50052")]
    listen: String,
    /// Where to hand results to clients that set endpoints=workers. Give the planner's flags for access too
    #[arg(long, env = "TRIBUTARY_FLIGHT_LISTEN", value_name = "HOST:PORT")]
    flight_listen: Option<String>,
    /// The HOST:PORT at which clients reach --flight-listen, if that is another
    #[arg(long, env = "TRIBUTARY_FLIGHT_ADDRESS", value_name = "HOST:PORT")]
    #[arg(value_parser = host_and_port, requires = "flight_listen")]
    flight_address: Option<String>,
    #[command(flatten)]
    http: HttpFlags,
    #[command(flatten)]
    pub resources: ResourceFlags,
    #[command(flatten)]
    secrets: SecretFlags,
    #[command(flatten)]
    cluster_tls: ClusterTlsFlags,
    #[command(flatten)]
    origin: OriginFlags,
    #[command(flatten)]
    access: AccessFlags,
}

async fn flight_listener(
    listen: &str,
    advertised: Option<String>,
    (access, secrets): (AccessFlags, SecretFlags),
    key: Option<ClusterKey>,
) -> Result<ResultListener> {
    let key = key.with_context(|| {
        format!("--flight-listen needs {CLUSTER_KEY}, by which planners sign their tickets")
    })?;
    let address = Address::resolve(listen).await?;
    let (authenticator, tls) = access.open("worker's Flight port", &address, None, key, secrets)?;
    let socket = address.bind().await?;
    let bound = socket.local_addr()?;
    ensure!(
        advertised.is_some() || !bound.ip().is_unspecified(),
        "clients cannot connect to {bound}; say where they reach this worker with --flight-address"
    );
    let scheme = if tls.is_some() { "grpc+tls" } else { "grpc+tcp" };
    let url = format!("{scheme}://{}", advertised.unwrap_or_else(|| bound.to_string()));
    tracing::info!(url, "handing results to clients");
    Ok(ResultListener { socket, url, authenticator, tls })
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let (address, key) = (Address::resolve(&flags.listen).await?, flags.secrets.cluster_key()?);
    ensure!(
        address.is_loopback() || key.is_some(),
        "a worker that listens beyond loopback needs {CLUSTER_KEY}: any 32 characters or more, \
         the same for every planner and worker"
    );
    let tls = flags.cluster_tls.load()?;
    let flight = flags.flight_listen.as_deref();
    let flight = flight.map(|it| {
        flight_listener(it, flags.flight_address, (flags.access, flags.secrets), key.clone())
    });
    let flight = OptionFuture::from(flight).await.transpose()?;
    let lifecycle = Lifecycle::start(tributary_telemetry::Role::Worker, flags.http).await?;
    let (discovery, _) = lifecycle.starting(flags.origin.follow(Role::Worker, false)).await?;
    let listener = lifecycle.listen(&address).await?;
    let (federation, resources) = (discovery.subscribe(), flags.resources.resources());
    Ok(tributary_worker::serve(
        listener,
        flight,
        federation,
        resources,
        key,
        tls,
        lifecycle.shutdown,
    )
    .await?)
}
