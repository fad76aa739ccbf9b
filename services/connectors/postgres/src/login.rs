//! Opening a connection: TCP, TLS and authentication. Also the request that cancels a statement.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use postgres_protocol::authentication::md5_hash;
use postgres_protocol::message::frontend;
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::pool::{CONNECT_TIMEOUT, Close, KEEPALIVE};
use tributary_connector_common::tls;
use tributary_crds::{ChannelBinding, DatabaseSpec, Secrets};

use crate::prepared::Prepared;
use crate::scram::{self, BINDING_FAILED};
use crate::wire::{Message, Wire, not_postgres, server_error};

const DEFAULT_PORT: u16 = 5432;

pub(crate) struct Login {
    host: String,
    port: u16,
    database: String,
    user: String,
    password: Option<String>,
    policy: tls::Policy,
    tls: TlsConnector,
    is_for_replication: bool,
}

pub(crate) struct Connection {
    pub wire: Wire,
    /// A cancel request may arrive late, so such a connection must not serve another query.
    pub was_cancelled: bool,
    /// Whether it leads to one server process for all its life, and so keeps settings and
    /// prepared statements.
    pub is_direct: bool,
    pub prepared: Prepared,
    address: SocketAddr,
    is_encrypted: bool,
    /// The process and the secret that a cancel request names.
    key: (i32, i32),
}

impl Connection {
    /// The process that the server named at login.
    pub(crate) fn process(&self) -> i32 {
        self.key.0
    }
}

impl Close for Connection {
    async fn close(mut self) {
        let goodbye = self.wire.send(|to| {
            frontend::terminate(to);
            Ok(())
        });
        goodbye.await.ok();
    }
}

impl Login {
    pub(crate) fn new(spec: &DatabaseSpec, secrets: &Secrets) -> Result<Self, ConnectorError> {
        let policy = tls::Policy::new(spec, secrets)?;
        let config = policy.client_config().map_err(misconfigured)?;
        Ok(Self {
            host: spec.host.trim_matches(['[', ']']).to_owned(),
            port: spec.port.unwrap_or(DEFAULT_PORT),
            database: spec.database.clone(),
            user: spec.user.clone(),
            password: spec.password.as_ref().and_then(|at| secrets.get(at)).map(str::to_owned),
            policy,
            tls: Arc::new(config).into(),
            is_for_replication: false,
        })
    }

    pub(crate) fn for_replication(self) -> Self {
        Self { is_for_replication: true, ..self }
    }

    pub(crate) async fn connect(&self) -> Result<Connection, ConnectorError> {
        let silence = || unavailable(format!("no answer in {} s", CONNECT_TIMEOUT.as_secs()));
        let negotiated = async {
            match self.negotiate(self.policy.channel_binding).await {
                // A proxy that terminates TLS shows its own certificate, not the server's.
                Err(refusal) if self.may_go_unbound(&refusal) => {
                    self.negotiate(ChannelBinding::Disable).await
                }
                outcome => outcome,
            }
        };
        let outcome = timeout(CONNECT_TIMEOUT, negotiated).await;
        outcome.unwrap_or_else(|_| Err(silence())).map_err(|failure| self.blame(failure))
    }

    /// Has the server answer, without beginning a session.
    pub(crate) async fn knock(&self) -> Result<(), ConnectorError> {
        let knock = async {
            let mut socket = self.dial().await?;
            if offers_tls(&mut socket).await? {
                // The server would log a handshake that is broken off.
                self.wire(socket, true).await?;
            }
            Ok(())
        };
        knock.await.map_err(|failure| self.blame(failure))
    }

    fn blame(&self, ConnectorError { fault, message }: ConnectorError) -> ConnectorError {
        let message = format!("cannot connect to {}:{}: {message}", self.host, self.port);
        ConnectorError::new(fault, message)
    }

    fn may_go_unbound(&self, refusal: &ConnectorError) -> bool {
        self.policy.channel_binding == ChannelBinding::Prefer
            && refusal.message.contains(BINDING_FAILED)
    }

    /// Tries with and without TLS, as the mode allows.
    async fn negotiate(&self, binding: ChannelBinding) -> Result<Connection, ConnectorError> {
        let (first, second) = self.policy.attempts();
        let mut socket = self.dial().await?;
        let address = socket.peer_addr()?;
        let encrypt = first && offers_tls(&mut socket).await?;
        if first && !encrypt && second.is_none() {
            return Err(misconfigured("the server does not offer TLS, which tls.mode requires"));
        }
        let refusal = match self.log_in(socket, encrypt, binding).await {
            Err(refusal) if second == Some(!encrypt) && may_depend_on_tls(&refusal) => refusal,
            outcome => return outcome,
        };
        let mut socket = open(address).await?;
        if !encrypt && !offers_tls(&mut socket).await? {
            return Err(refusal);
        }
        self.log_in(socket, !encrypt, binding).await.map_err(|ConnectorError { fault, message }| {
            let way = if encrypt { "without" } else { "with" };
            ConnectorError::new(fault, format!("{}; and {way} TLS: {message}", refusal.message))
        })
    }

    /// Tries each of the host's addresses, dividing the timeout among them.
    async fn dial(&self) -> Result<TcpStream, ConnectorError> {
        let addresses = lookup_host((self.host.as_str(), self.port)).await.map_err(unavailable)?;
        let addresses: Vec<_> = addresses.collect();
        let mut last = unavailable("the host has no address");
        for &address in &addresses {
            match timeout(CONNECT_TIMEOUT / addresses.len() as u32, open(address)).await {
                Ok(Ok(socket)) => return Ok(socket),
                Ok(Err(failure)) => last = failure,
                Err(_) => last = unavailable("no answer"),
            }
        }
        Err(last)
    }

    /// Also returns the channel's [`scram::end_point`].
    async fn wire(
        &self,
        socket: TcpStream,
        encrypt: bool,
    ) -> Result<(Wire, Option<Vec<u8>>), ConnectorError> {
        if !encrypt {
            return Ok((Wire::new(Box::new(socket)), None));
        }
        let name = ServerName::try_from(self.host.clone()).map_err(misconfigured)?;
        match self.tls.connect(name, socket).await {
            Ok(stream) => {
                let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
                let end_point = chain.first().and_then(|it| scram::end_point(it));
                Ok((Wire::new(Box::new(stream)), end_point))
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                Err(misconfigured(format!("{TLS_FAILED}: {error}; see tls.mode and tls.ca")))
            }
            Err(error) => Err(unavailable(format!("{TLS_FAILED}: {error}"))),
        }
    }

    async fn log_in(
        &self,
        socket: TcpStream,
        is_encrypted: bool,
        binding: ChannelBinding,
    ) -> Result<Connection, ConnectorError> {
        let address = socket.peer_addr()?;
        let (mut wire, end_point) = self.wire(socket, is_encrypted).await?;
        // PgBouncer refuses most other parameters, so statements set them instead.
        let parameters = [
            ("user", self.user.as_str()),
            ("database", &self.database),
            ("application_name", "tributary"),
            ("client_encoding", "UTF8"),
        ];
        let replication = self.is_for_replication.then_some(("replication", "database"));
        let parameters = parameters.into_iter().chain(replication);
        wire.send(|to| frontend::startup_message(parameters, to)).await?;
        self.authenticate(&mut wire, binding, end_point).await?;
        let mut key = (0, 0);
        loop {
            let Message { tag, body } = wire.receive().await?;
            match (tag, body.as_chunks()) {
                (b'K', (&[process, secret], _)) => {
                    key = (i32::from_be_bytes(process), i32::from_be_bytes(secret));
                }
                (b'E', _) => return Err(server_error(body, Fault::Misconfigured)),
                (b'Z', _) => {
                    let (was_cancelled, is_direct, prepared) = Default::default();
                    return Ok(Connection {
                        wire,
                        was_cancelled,
                        is_direct,
                        prepared,
                        address,
                        is_encrypted,
                        key,
                    });
                }
                _ => {}
            }
        }
    }

    async fn authenticate(
        &self,
        wire: &mut Wire,
        binding: ChannelBinding,
        end_point: Option<Vec<u8>>,
    ) -> Result<(), ConnectorError> {
        let password = || {
            let password = self.password.as_deref().map(str::as_bytes);
            password.ok_or_else(|| misconfigured("the server asks for a password, and none is set"))
        };
        let mut end_point = end_point.filter(|_| binding != ChannelBinding::Disable);
        let mut must_bind = binding == ChannelBinding::Require;
        loop {
            match challenge(wire).await? {
                (10, mechanisms) if end_point.is_some() && scram::offers_binding(mechanisms) => {
                    scram::log_in(wire, password()?, end_point.take()).await?;
                    must_bind = false;
                }
                _ if must_bind => {
                    return Err(misconfigured(
                        "the server does not offer SCRAM over TLS with channel binding, \
                         which tls.channelBinding requires",
                    ));
                }
                (0, _) => return Ok(()),
                (3, _) => {
                    let password = password()?;
                    wire.send(|to| frontend::password_message(password, to)).await?;
                }
                (5, salt) => {
                    let salt = salt.try_into().map_err(|_| not_postgres())?;
                    let hash = md5_hash(self.user.as_bytes(), password()?, salt);
                    wire.send(|to| frontend::password_message(hash.as_bytes(), to)).await?;
                }
                (10, _) => scram::log_in(wire, password()?, None).await?,
                _ => {
                    return Err(misconfigured(
                        "the server asks for an authentication method other than a password or a \
                         certificate; use scram-sha-256 for this user in pg_hba.conf",
                    ));
                }
            }
        }
    }

    /// Asks the server to stop what `connection` is doing.
    pub(crate) async fn cancel(&self, connection: &mut Connection) {
        connection.was_cancelled = true;
        let request = async {
            let mut socket = open(connection.address).await?;
            let encrypt = connection.is_encrypted && offers_tls(&mut socket).await?;
            let (mut wire, _) = self.wire(socket, encrypt).await?;
            wire.send(|to| {
                frontend::cancel_request(connection.key.0, connection.key.1, to);
                Ok(())
            })
            .await?;
            // The server answers only by closing the socket. PgBouncer needs both sockets open
            // until then.
            wire.wait().await.ok();
            Ok::<_, ConnectorError>(())
        };
        if !matches!(timeout(CONNECT_TIMEOUT, request).await, Ok(Ok(()))) {
            tracing::debug!(host = self.host, "a cancel request was not delivered");
        }
    }
}

const TLS_FAILED: &str = "the TLS handshake failed";

/// Whether `pg_hba.conf`, PgBouncer or TLS itself refused. A wrong password is not sent twice.
fn may_depend_on_tls(refusal: &ConnectorError) -> bool {
    let says = |words: &str| refusal.message.contains(words);
    [TLS_FAILED, "SQLSTATE 28000", "SSL required"].into_iter().any(says) && !says(BINDING_FAILED)
}

async fn open(address: SocketAddr) -> Result<TcpStream, ConnectorError> {
    let socket = TcpStream::connect(address).await.map_err(unavailable)?;
    socket.set_nodelay(true)?;
    let options = SockRef::from(&socket);
    options
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE))?;
    // Keepalive does not cover a request that is never acknowledged.
    #[cfg(target_os = "linux")]
    options.set_tcp_user_timeout(Some(3 * KEEPALIVE))?;
    Ok(socket)
}

/// Reads exactly one byte, so that nothing sent before the handshake is taken as encrypted.
async fn offers_tls(socket: &mut TcpStream) -> Result<bool, ConnectorError> {
    let mut request = bytes::BytesMut::new();
    frontend::ssl_request(&mut request);
    socket.write_all(&request).await?;
    match socket.read_u8().await? {
        b'S' => Ok(true),
        b'N' => Ok(false),
        b'E' => Err(unavailable("the server cannot start a session")),
        _ => Err(not_postgres()),
    }
}

/// The server's next authentication request: its number, and its data.
pub(crate) async fn challenge(wire: &mut Wire) -> Result<(u32, &[u8]), ConnectorError> {
    let Message { tag, body } = wire.receive().await?;
    match (tag, body.split_first_chunk()) {
        (b'R', Some((&number, data))) => Ok((u32::from_be_bytes(number), data)),
        (b'E', _) => Err(server_error(body, Fault::Misconfigured)),
        _ => Err(not_postgres()),
    }
}

fn unavailable(cause: impl ToString) -> ConnectorError {
    ConnectorError::new(Fault::Unavailable, cause)
}

pub(crate) fn misconfigured(cause: impl ToString) -> ConnectorError {
    ConnectorError::new(Fault::Misconfigured, cause)
}
