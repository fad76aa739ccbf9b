//! The server that runs stages for planners. It holds no data, and knows no tables: a stage carries
//! the statements that it sends.

use std::sync::Arc;
use std::time::Duration;

use datafusion::error::{DataFusionError, Result};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tributary_execution::{Resources, StageServer};
use tributary_federation::Federation;
use tributary_transport::{ClusterKey, ClusterTls, accept};

/// A planner that has just chosen this worker needs a moment to send it a stage.
const DRAIN_GRACE: Duration = Duration::from_millis(500);
const IDLE_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Serves until `shutdown`, then takes no new queries and returns once its own have ended.
pub async fn serve(
    listener: TcpListener,
    federation: watch::Receiver<Arc<Federation>>,
    resources: Resources,
    cluster_key: Option<ClusterKey>,
    cluster_tls: Option<ClusterTls>,
    shutdown: CancellationToken,
) -> Result<()> {
    let closed = CancellationToken::new();
    let incoming = accept(listener, cluster_tls.as_ref().map(ClusterTls::server), closed.clone());
    let server = StageServer::new(federation, resources, cluster_key, cluster_tls);
    let drained = async {
        shutdown.cancelled().await;
        tracing::info!("finishing the running stages");
        server.start_draining();
        tokio::time::sleep(DRAIN_GRACE).await;
        while !server.is_idle() {
            tokio::time::sleep(IDLE_POLL_INTERVAL).await;
        }
        closed.cancel();
    };
    let served = server.router()?.serve_with_incoming_shutdown(incoming, drained).await;
    served.map_err(|error| DataFusionError::External(Box::new(error)))
}
