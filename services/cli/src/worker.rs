//! `tributary worker`.

use anyhow::{Result, ensure};
use clap::Args;
use tributary_discovery::Role;

use crate::flags::{CLUSTER_KEY, ClusterTlsFlags, ResourceFlags, SecretFlags};
use crate::kubernetes::OriginFlags;
use crate::lifecycle::{Address, HttpFlags, Lifecycle};

#[derive(Args)]
pub(crate) struct Flags {
    /// Where to accept planners and other workers; beyond loopback, set TRIBUTARY_CLUSTER_KEY
    #[arg(long, env = "TRIBUTARY_LISTEN", value_name = "HOST:PORT")]
    #[arg(default_value = "127.0.0.1:50052")]
    listen: String,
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
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let (address, key) = (Address::resolve(&flags.listen).await?, flags.secrets.cluster_key()?);
    ensure!(
        address.is_loopback() || key.is_some(),
        "a worker that listens beyond loopback needs {CLUSTER_KEY}: any 32 characters or more, \
         the same for every planner and worker"
    );
    let tls = flags.cluster_tls.load()?;
    let lifecycle = Lifecycle::start(tributary_telemetry::Role::Worker, flags.http).await?;
    let (discovery, _) = lifecycle.starting(flags.origin.follow(Role::Worker, false)).await?;
    let listener = lifecycle.listen(&address).await?;
    let (federation, resources) = (discovery.subscribe(), flags.resources.resources());
    Ok(tributary_worker::serve(listener, federation, resources, key, tls, lifecycle.shutdown)
        .await?)
}
