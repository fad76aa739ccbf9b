//! Lets one operator work while the others stand by.

use kube::Client;
use kube_lease_manager::LeaseManagerBuilder;
use tributary_telemetry::metrics;

use crate::error::Error;

const LEASE: &str = "tributary-operator";
const LEASE_SECONDS: u64 = 10;
/// The lease is renewed this long before it expires.
const RENEWAL_SECONDS: u64 = 5;

/// Runs `work` for each term of leadership, and drops it when the term ends.
pub(crate) async fn while_leading<F: Future<Output = ()>>(
    client: Client,
    work: impl Fn() -> F,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let host = std::env::var("HOSTNAME").unwrap_or_default();
    let namespace = client.default_namespace().to_owned();
    let manager = LeaseManagerBuilder::new(client, LEASE)
        .with_namespace(namespace)
        .with_identity(format!("{host}_{}", std::process::id()))
        .with_duration(LEASE_SECONDS)
        .with_grace(RENEWAL_SECONDS);
    let (mut is_leader, election) = manager.build().await?.watch().await;

    let terms = async {
        while is_leader.wait_for(|leads| *leads).await.is_ok() {
            tracing::info!("leading");
            metrics::operator::leads(true);
            tokio::select! {
                () = work() => return,
                _ = is_leader.wait_for(|leads| !leads) => tracing::warn!("lost the lead"),
            }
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
