//! How a server starts, reports its health, and stops.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::{Context, Result};
use clap::Args;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket, lookup_host};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tributary_telemetry::{Health, Role, serve_http};

const BACKLOG: u32 = 1024;

#[derive(Args)]
pub(crate) struct HttpFlags {
    /// Where to serve /healthz, /readyz and /metrics
    #[arg(long, env = "TRIBUTARY_HTTP_LISTEN", value_name = "HOST:PORT")]
    http_listen: Option<String>,
}

pub(crate) struct Lifecycle {
    health: Health,
    /// Cancelled by SIGTERM or SIGINT.
    pub shutdown: CancellationToken,
}

impl Lifecycle {
    pub(crate) async fn start(role: Role, flags: HttpFlags) -> Result<Self> {
        tributary_telemetry::start(role, flags.http_listen.is_some());
        let health = Health::default();
        if let Some(text) = flags.http_listen {
            let listener = Address::resolve(&text).await?.bind().await?;
            tokio::spawn(serve_http(listener, health.clone()));
        }
        let shutdown = shutdown_on_signal()?;
        let (draining, readiness) = (shutdown.clone(), health.clone());
        tokio::spawn(async move {
            draining.cancelled().await;
            readiness.set_ready(false);
        });
        Ok(Self { health, shutdown })
    }

    pub(crate) fn set_ready(&self) {
        self.health.set_ready(!self.shutdown.is_cancelled());
    }

    /// Runs a step of startup, such as waiting for the API server, and abandons it on shutdown.
    pub(crate) async fn starting<T>(&self, start: impl Future<Output = Result<T>>) -> Result<T> {
        self.shutdown.run_until_cancelled(start).await.context("stopped before it had started")?
    }

    /// Starts to accept connections.
    pub(crate) async fn listen(&self, address: &Address) -> Result<TcpListener> {
        let listener = address.bind().await?;
        self.set_ready();
        tracing::info!(address = %listener.local_addr()?, "listening");
        Ok(listener)
    }
}

/// Each connection and each index takes a file descriptor, and the usual soft limit is 1,024.
pub(crate) fn allow_many_files() {
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}

/// A second Ctrl-C ends the process at once.
pub(crate) fn shutdown_on_signal() -> Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let shutdown = CancellationToken::new();
    let trigger = shutdown.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("taking no new work, and finishing what is running");
        trigger.cancel();
        interrupt.recv().await;
        std::process::exit(130);
    });
    Ok(shutdown)
}

/// An address to listen on. It is resolved once, so the loopback check sees the address that is
/// bound.
pub(crate) struct Address {
    text: String,
    sockets: Vec<SocketAddr>,
}

impl Address {
    pub(crate) async fn resolve(text: &str) -> Result<Self> {
        let sockets = lookup_host(text).await;
        let sockets =
            sockets.with_context(|| format!("{text:?} is not a HOST:PORT to listen on"))?;
        Ok(Self { text: text.to_owned(), sockets: sockets.collect() })
    }

    pub(crate) fn is_loopback(&self) -> bool {
        self.sockets.iter().all(|socket| socket.ip().is_loopback())
    }

    pub(crate) async fn bind(&self) -> Result<TcpListener> {
        let listener = match self.sockets[..] {
            [SocketAddr::V6(it)] if it.ip().is_unspecified() => bind_everywhere(it.port()).await,
            _ => TcpListener::bind(self.sockets.as_slice()).await,
        };
        listener.with_context(|| format!("cannot listen on {}", self.text))
    }
}

/// `[::]` is every address of both families, or of IPv4 alone where the kernel has no IPv6.
async fn bind_everywhere(port: u16) -> io::Result<TcpListener> {
    let Ok(socket) = TcpSocket::new_v6() else {
        return TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).await;
    };
    SockRef::from(&socket).set_only_v6(false)?;
    socket.set_reuseaddr(true)?;
    socket.bind((Ipv6Addr::UNSPECIFIED, port).into())?;
    socket.listen(BACKLOG)
}
