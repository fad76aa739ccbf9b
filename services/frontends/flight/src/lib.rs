//! The Arrow Flight SQL front end. It translates calls for a session, and decides nothing about SQL.
//!
//! `service` sorts calls by kind, after `caller` has said whose they are. `statements`, `actions`
//! and `metadata` answer them, and `encode` turns batches into messages. `jdbc` has the types that
//! one driver needs in place of ours.

mod actions;
mod caller;
mod encode;
mod error;
mod jdbc;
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

/// One message from a client. It leaves room for a handle that holds both text and values.
const MAX_REQUEST_BYTES: usize = 32 << 20;
/// A client that vanishes without closing its connection is noticed within twice this.
const KEEPALIVE: Duration = Duration::from_secs(30);
/// How long connections are waited for at shutdown, once no query runs on them.
const LINGER_SECONDS: u32 = 5;

/// Serves until `shutdown`, then takes no new calls and finishes those it has.
pub async fn serve(
    listener: TcpListener,
    queries: Arc<QueryService>,
    authenticator: Authenticator,
    tls: Option<ServerTls>,
    shutdown: CancellationToken,
) -> Result<(), tonic::transport::Error> {
    let service = FlightServiceServer::new(Service::new(queries.clone(), authenticator))
        .max_decoding_message_size(MAX_REQUEST_BYTES);
    let connections = accept(listener, tls, shutdown.clone());
    let server = Server::builder()
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
        .serve_with_incoming_shutdown(service, connections, shutdown.cancelled());
    let only_idlers_left = async {
        shutdown.cancelled().await;
        let mut idle = 0;
        while idle < LINGER_SECONDS {
            tokio::time::sleep(Duration::from_secs(1)).await;
            idle = if queries.is_idle() { idle + 1 } else { 0 };
        }
    };
    tokio::select! {
        ended = server => ended,
        () = only_idlers_left => Ok(()),
    }
}
