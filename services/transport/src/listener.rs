//! Accepts connections, with TLS if there is a certificate.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::{Stream, stream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::{Connected, TcpConnectInfo};

use crate::ServerTls;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a failure to accept, which is most often a lack of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The port closes at `shutdown`, so that new clients are refused rather than left waiting.
pub fn accept(
    listener: TcpListener,
    tls: Option<ServerTls>,
    shutdown: CancellationToken,
) -> impl Stream<Item = Result<Connection, Infallible>> {
    let (sender, mut receiver) = mpsc::channel(16);
    tokio::spawn(shutdown.run_until_cancelled_owned(async move {
        loop {
            let socket = next_socket(&listener).await;
            let acceptor = tls.as_ref().map(|tls| tls.acceptor("h2").0);
            tokio::spawn(handshake_and_send(socket, acceptor, sender.clone()));
        }
    }));
    stream::poll_fn(move |context| receiver.poll_recv(context).map(|next| next.map(Ok)))
}

/// The next client's socket. A failure to accept is logged, and waited out.
pub async fn next_socket(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => return socket,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn handshake_and_send(
    socket: TcpStream,
    tls: Option<TlsAcceptor>,
    server: mpsc::Sender<Connection>,
) {
    let info = socket.connect_info();
    let handshake = async {
        socket.set_nodelay(true)?;
        io::Result::Ok(match tls {
            Some(tls) => {
                Either::Right(tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.accept(socket)).await??)
            }
            None => Either::Left(socket),
        })
    };
    match handshake.await {
        Ok(io) => drop(server.send(Connection { io, info }).await),
        Err(error) => tracing::debug!(%error, peer = ?info.remote_addr, "no TLS handshake"),
    }
}

pub struct Connection {
    io: Either<TcpStream, TlsStream<TcpStream>>,
    info: TcpConnectInfo,
}

impl Connected for Connection {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.info.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(context, into)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}
