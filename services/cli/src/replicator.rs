//! `tributary replicator`.

use anyhow::Result;
use clap::Args;
use tributary_discovery::Role;
use tributary_planner::PlannerConfig;
use tributary_replicator::ReplicatorConfig;

use crate::flags::ResourceFlags;
use crate::kubernetes::OriginFlags;
use crate::lifecycle::{HttpFlags, Lifecycle, allow_many_files};

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    http: HttpFlags,
    #[command(flatten)]
    pub resources: ResourceFlags,
    #[command(flatten)]
    origin: OriginFlags,
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let lifecycle = Lifecycle::start(tributary_telemetry::Role::Replicator, flags.http).await?;
    let (discovery, cluster) =
        lifecycle.starting(flags.origin.follow(Role::Planner, false)).await?;
    let queries =
        PlannerConfig::alone(discovery.clone(), flags.resources.resources()).assemble()?;
    allow_many_files();
    // A standby is ready too, or a rollout would wait for it for ever.
    lifecycle.set_ready();
    tracing::info!("replicating");
    tributary_replicator::run(ReplicatorConfig { discovery, queries, cluster }, lifecycle.shutdown)
        .await;
    Ok(())
}
