//! Lets one operator work while the others stand by.

use std::time::Duration;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::coordination::v1::Lease;
use kube::api::{Patch, PatchParams};
use kube::{Api, Client, Resource};
use kube_lease_manager::LeaseManagerBuilder;
use serde_json::json;
use tributary_telemetry::metrics;

use crate::error::Error;
use crate::fence::Fence;

/// The name of the Lease, and of the operator's own Deployment.
pub(crate) const OWN_NAME: &str = "tributary-operator";
const LEASE_SECONDS: u64 = 10;
/// The lease is renewed this long before it expires.
const RENEWAL_SECONDS: u64 = 6;
/// Writes stop this long after the last renewal, so that none arrives after the Lease has expired.
const WRITING_TIME: Duration = Duration::from_secs(8);

/// Runs `work` for each term of leadership, and drops it when the term ends. Its client can
/// write only during a term.
pub(crate) async fn while_leading<F: Future<Output = ()>>(
    client: Client,
    work: impl Fn(Client) -> F,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let host = std::env::var("HOSTNAME").unwrap_or_default();
    let namespace = client.default_namespace().to_owned();
    let fence = Fence::closed();
    let manager = LeaseManagerBuilder::new(fence.opened_by(client.clone(), WRITING_TIME), OWN_NAME)
        .with_namespace(namespace)
        .with_identity(format!("{host}_{}", std::process::id()))
        .with_duration(LEASE_SECONDS)
        .with_grace(RENEWAL_SECONDS);
    let (mut is_leader, election) = manager.build().await?.watch().await;

    let terms = async {
        while is_leader.wait_for(|leads| *leads).await.is_ok() {
            fence.until_open().await;
            if !*is_leader.borrow() {
                continue;
            }
            tracing::info!("leading");
            metrics::operator::leads(true);
            let client = fence.guarding(client.clone());
            let term = async {
                if let Err(error) = tie_lease_to_deployment(client.clone()).await {
                    tracing::warn!(%error, "the Lease will outlive this installation");
                }
                work(client.clone()).await;
            };
            tokio::select! {
                biased;
                () = fence.until_closed() => {}
                _ = is_leader.wait_for(|leads| !leads) => {}
                () = term => return,
            }
            tracing::warn!("lost the lead");
            metrics::operator::leads(false);
        }
    };
    tokio::select! {
        () = terms => {}
        () = shutdown => {}
    }
    // Without a receiver, the election releases the lease and ends.
    drop(is_leader);
    election.await.map_or(Ok(()), |released| Ok(released.map(drop)?))
}

/// Has Kubernetes delete the Lease with the operator's Deployment, if there is one.
async fn tie_lease_to_deployment(client: Client) -> kube::Result<()> {
    let deployments = Api::<Deployment>::default_namespaced(client.clone());
    let Some(deployment) = deployments.get_opt(OWN_NAME).await? else { return Ok(()) };
    let patch = json!({"metadata": {"ownerReferences": [deployment.owner_ref(&())]}});
    let leases = Api::<Lease>::default_namespaced(client);
    leases.patch(OWN_NAME, &PatchParams::default(), &Patch::Merge(patch)).await.map(drop)
}
