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
use tributary_flight::serve_results;
use tributary_session::Authenticator;
use tributary_transport::{ClusterKey, ClusterTls, ServerTls, accept};

/// A planner that has just chosen this worker needs a moment to send it a stage.
const DRAIN_GRACE: Duration = Duration::from_millis(500);
const IDLE_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The port at which clients fetch results.
pub struct ResultListener {
    pub socket: TcpListener,
    /// What clients are told to connect to.
    pub url: String,
    pub authenticator: Authenticator,
    pub tls: Option<ServerTls>,
}

/// Serves until `shutdown`, then takes no new queries and returns once its own have ended.
pub async fn serve(
    listener: TcpListener,
    flight: Option<ResultListener>,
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
    let router = server.router(flight.as_ref().map(|it| it.url.clone()))?;
    let results = async {
        let Some(ResultListener { socket, authenticator, tls, .. }) = flight else { return Ok(()) };
        serve_results(socket, Arc::clone(&server), authenticator.into(), tls, closed.clone()).await
    };
    let served = tokio::try_join!(router.serve_with_incoming_shutdown(incoming, drained), results);
    served.map(drop).map_err(|error| DataFusionError::External(Box::new(error)))
}
