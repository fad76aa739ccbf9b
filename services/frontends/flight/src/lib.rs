//! The Arrow Flight SQL front end. It translates calls for a session, and decides nothing about
//! SQL.
//!
//! `caller` authenticates each call, and `service` dispatches it to `statements`, `actions` or
//! `metadata`. `encode` turns batches into messages. `jdbc` has the types that the JDBC driver
//! needs in place of ours. `endpoints` lets a client fetch a result from the workers.

mod actions;
mod caller;
mod encode;
mod endpoints;
mod error;
mod jdbc;
mod keys;
mod metadata;
mod server_info;
mod service;
mod statements;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tonic::transport::Server;
use tributary_execution::StageServer;
use tributary_session::{Authenticator, QueryService};
use tributary_transport::{ServerTls, accept};

pub use caller::{HEADER_PREFIX, PROFILE_HEADER};
use endpoints::WorkerService;
use service::Service;

/// The size limit of one client message. It fits a handle that holds both SQL text and values.
const MAX_REQUEST_BYTES: usize = 32 << 20;
/// A client that vanishes without closing its connection is noticed within twice this.
const KEEPALIVE: Duration = Duration::from_secs(30);
const LAST_ROWS_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Listener {
    pub socket: TcpListener,
    /// After this long a client is asked to connect again. Its calls in progress go on.
    pub max_connection_age: Option<Duration>,
}

/// Serves until `shutdown`, then accepts no new calls and finishes the calls in progress.
pub async fn serve(
    listener: Listener,
    queries: Arc<QueryService>,
    authenticator: Arc<Authenticator>,
    tls: Option<ServerTls>,
    shutdown: CancellationToken,
) -> Result<(), tonic::transport::Error> {
    let service = FlightServiceServer::new(Service::new(queries.clone(), authenticator))
        .max_decoding_message_size(MAX_REQUEST_BYTES);
    let connections = accept(listener.socket, tls, shutdown.clone());
    let (_, health) = tonic_health::server::health_reporter();
    let mut server = server();
    if let Some(age) = listener.max_connection_age {
        server = server.max_connection_age(age);
    }
    let server = server
        .add_service(service)
        .add_service(health)
        .serve_with_incoming_shutdown(connections, shutdown.cancelled());
    let only_idle_connections = async {
        shutdown.cancelled().await;
        queries.until_idle().await;
    };
    tokio::select! {
        ended = server => ended,
        () = only_idle_connections => Ok(()),
    }
}

/// On a worker: hands out its parts of results, until `shutdown`.
pub async fn serve_results(
    listener: TcpListener,
    stages: Arc<StageServer>,
    authenticator: Arc<Authenticator>,
    tls: Option<ServerTls>,
    shutdown: CancellationToken,
) -> Result<(), tonic::transport::Error> {
    let service = FlightServiceServer::new(WorkerService { stages, authenticator });
    let connections = accept(listener, tls, shutdown.clone());
    let server = server().serve_with_incoming_shutdown(service, connections, shutdown.cancelled());
    // The last rows of a run may still be on their way, but a client need not ever read them.
    let given_up = async {
        shutdown.cancelled().await;
        tokio::time::sleep(LAST_ROWS_TIMEOUT).await;
    };
    tokio::select! {
        ended = server => ended,
        () = given_up => Ok(()),
    }
}

fn server() -> Server {
    Server::builder()
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
}
