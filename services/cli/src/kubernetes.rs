//! `tributary operator`, and `--kubernetes` on the servers.

use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::BoolishValueParser;
use tributary_discovery::cluster::Namespace;
use tributary_discovery::{Live, Role};
use tributary_operator::{RuleValidator, Templates};
use tributary_session::Finding;

use crate::flags::InputFlags;
use crate::lifecycle::{HttpFlags, Lifecycle};
use crate::planner::validation_service;

#[derive(Args)]
#[command(next_help_heading = "Kubernetes")]
struct NamespaceFlags {
    /// A folder, or a prefix in a cloud's bucket, under which an engine's path may lie; may be repeated
    #[arg(long = "path-root", env = "TRIBUTARY_PATH_ROOT", value_name = "PATH")]
    #[arg(value_delimiter = ',')]
    path_roots: Vec<String>,
}

impl NamespaceFlags {
    async fn open(self) -> Result<Namespace> {
        tributary_connectors::forbid_driver_files();
        let namespace = Namespace::current(self.path_roots).await;
        namespace.context("cannot find a cluster: run in a pod, or set KUBECONFIG")
    }
}

/// Where a server's resources come from.
#[derive(Args)]
pub(crate) struct OriginFlags {
    #[command(flatten)]
    inputs: InputFlags,
    /// Follow the resources of the pod's namespace, or of the kubeconfig's, in place of -f
    #[arg(long, env = "TRIBUTARY_KUBERNETES", value_parser = BoolishValueParser::new())]
    #[arg(conflicts_with_all = ["files", "sources"], help_heading = "Kubernetes")]
    kubernetes: bool,
    #[command(flatten)]
    namespace: NamespaceFlags,
}

impl OriginFlags {
    /// Returns once there is a first catalog.
    pub(crate) async fn follow(
        self,
        role: Role,
        requires_policies: bool,
    ) -> Result<(Live, Option<Namespace>)> {
        let (live, namespace) = if self.kubernetes {
            let namespace = self.namespace.open().await?;
            (namespace.follow(role, requires_policies).await, Some(namespace))
        } else {
            anyhow::ensure!(self.namespace.path_roots.is_empty(), "--path-root needs --kubernetes");
            (Live::serve(self.inputs.required()?, role, requires_policies).await?, None)
        };
        live.export_metrics();
        Ok((live, namespace))
    }
}

#[derive(Args)]
pub(crate) struct OperatorFlags {
    #[command(flatten)]
    http: HttpFlags,
    /// The pod that every WorkerPool starts from: a PodTemplateSpec, which the chart supplies
    #[arg(long, env = "TRIBUTARY_WORKER_TEMPLATE", hide_env_values = true, value_name = "JSON")]
    worker_template: Option<String>,
    /// The replicator's pod, in the same form. It runs while there is a Materialization
    #[arg(
        long,
        env = "TRIBUTARY_REPLICATOR_TEMPLATE",
        hide_env_values = true,
        value_name = "JSON"
    )]
    replicator_template: Option<String>,
    #[command(flatten)]
    namespace: NamespaceFlags,
}

pub(crate) async fn operate(flags: OperatorFlags) -> Result<()> {
    let lifecycle = Lifecycle::start(tributary_telemetry::Role::Operator, flags.http).await?;
    let namespace = flags.namespace.open().await?;
    // A standby operator is ready too, or a rollout would wait for it for ever.
    lifecycle.set_ready();
    let service = validation_service().await?;
    let validator: RuleValidator = Arc::new(move |catalog| {
        let findings = service.examine(catalog).into_iter();
        let fault =
            |it: Finding| Some(((it.kind.into(), it.resource), it.outcome.err()?.to_string()));
        findings.filter_map(fault).collect()
    });
    let templates =
        Templates::parse(flags.worker_template.as_deref(), flags.replicator_template.as_deref())?;
    Ok(tributary_operator::run(namespace, templates, validator, lifecycle.shutdown.cancelled())
        .await?)
}
