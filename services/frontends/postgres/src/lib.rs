//! The front end that speaks PostgreSQL's protocol. It translates messages for a session, and
//! decides nothing about SQL.
//!
//! `startup` and `login` turn a socket into a `connection`, which reads each `request` from the
//! `wire`. `extended` keeps statements and portals, `commands` runs them, and `transaction` undoes
//! their changes to the session. `rows` sends a `cursor`'s result, in the forms that `values` gives.

mod commands;
mod connection;
mod copy;
mod cursor;
mod error;
mod extended;
mod limits;
mod login;
mod request;
mod rows;
mod startup;
mod statement;
mod transaction;
mod values;
mod wire;

use std::sync::Arc;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tributary_session::{Authenticator, QueryService};
use tributary_transport::{ServerTls, next_socket};

use limits::Connections;

pub struct Listener {
    pub socket: TcpListener,
    /// Whether a client may be asked to send its password without TLS.
    pub allows_clear_passwords: bool,
}

/// What all connections share.
struct Server {
    queries: Arc<QueryService>,
    authenticator: Arc<Authenticator>,
    tls: Option<ServerTls>,
    allows_clear_passwords: bool,
    connections: Connections,
    shutdown: CancellationToken,
}

/// Serves until `shutdown`, then accepts no new connections and finishes the queries in progress.
pub async fn serve(
    Listener { socket, allows_clear_passwords }: Listener,
    queries: Arc<QueryService>,
    authenticator: Arc<Authenticator>,
    tls: Option<ServerTls>,
    shutdown: CancellationToken,
) {
    let connections = Connections::default();
    let server =
        Server { queries, authenticator, tls, allows_clear_passwords, connections, shutdown };
    let (server, tasks) = (Arc::new(server), TaskTracker::new());
    while let Some(client) = server.shutdown.run_until_cancelled(next_socket(&socket)).await {
        let server = Arc::clone(&server);
        tasks.spawn(async move {
            // Boxed, so that a connection does not keep the space of its handshake.
            if let Some(connection) = Box::pin(startup::accept(client, server)).await {
                connection.serve().await;
            }
        });
    }
    drop(socket);
    tasks.close();
    tokio::select! {
        () = tasks.wait() => {}
        () = server.queries.until_idle() => {}
    }
}
