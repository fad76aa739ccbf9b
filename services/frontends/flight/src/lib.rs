//! The Arrow Flight SQL front end. It translates calls for a session, and decides nothing about
//! SQL.
//!
//! `caller` authenticates each call, and `service` dispatches it to `statements`, `actions` or
//! `metadata`. `encode` turns batches into messages. `jdbc` has the types that the JDBC driver
//! needs in place of ours.

mod actions;
mod caller;
mod encode;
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
use tributary_session::{Authenticator, QueryService};
use tributary_transport::{ServerTls, accept};

pub use caller::{HEADER_PREFIX, PROFILE_HEADER};
use service::Service;

/// The size limit of one client message. It fits a handle that holds both SQL text and values.
const MAX_REQUEST_BYTES: usize = 32 << 20;
/// A client that vanishes without closing its connection is noticed within twice this.
const KEEPALIVE: Duration = Duration::from_secs(30);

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
    let mut server = Server::builder();
    if let Some(age) = listener.max_connection_age {
        server = server.max_connection_age(age);
    }
    let server = server
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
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
