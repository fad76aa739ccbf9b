//! From a new socket to a connection that is ready for queries: TLS, the login and the session.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey, Startup,
};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_util::either::Either;
use tributary_catalog::CATALOG_NAME;
use tributary_session::postgres::Backend;
use tributary_session::{Login, Session};
use tributary_transport::ServerTls;

use crate::Server;
use crate::connection::Connection;
use crate::error::{Error, Result, code};
use crate::limits::{STARTUP_BYTES, STARTUP_TIMEOUT, Slot};
use crate::login::log_in;
use crate::request::Body;
use crate::wire::{Stream, Wire};

/// What stands in place of the protocol's version in these requests.
const CANCEL_REQUEST: i32 = 80_877_102;
const TLS_REQUEST: i32 = 80_877_103;
const GSS_REQUEST: i32 = 80_877_104;
/// The first byte from a client that begins with TLS, without asking.
const TLS_HANDSHAKE: u8 = 0x16;
/// A client that vanishes without closing its connection is noticed within about twice this.
const KEEPALIVE: Duration = Duration::from_secs(30);

/// What is known of a client before it has logged in.
pub(crate) struct Client {
    pub peer: Option<IpAddr>,
    /// Inside TLS, the certificates that the client was shown, as PEM.
    pub chain: Option<Arc<[u8]>>,
}

/// `None` if the client was refused, went away, or only wanted to cancel a query.
pub(crate) async fn accept(socket: TcpStream, server: Arc<Server>) -> Option<Connection> {
    let deadline = Instant::now() + STARTUP_TIMEOUT;
    let negotiated = timeout_at(deadline, negotiate(socket, server.tls.as_ref())).await;
    let (stream, client, packet) = negotiated.ok()?.ok()?;
    let mut wire = Wire::new(stream, server.queries.new_cancel_key());
    let started = async { start(&mut wire, &server, &client, packet?).await };
    let late = |_| Err(Error::protocol("the login took too long"));
    match timeout_at(deadline, started).await.unwrap_or_else(late) {
        Ok((login, session, slot)) => Some(Connection::new(server, wire, login, session, slot)),
        Err(error) => {
            wire.close(error).await;
            None
        }
    }
}

/// Answers requests for encryption, and returns the first packet that is something else.
///
/// Nothing is read ahead, so no byte that came before the TLS handshake is taken for one after it.
async fn negotiate(
    mut socket: TcpStream,
    tls: Option<&ServerTls>,
) -> Result<(Stream, Client, Result<Bytes>)> {
    socket.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE / 3);
    SockRef::from(&socket).set_tcp_keepalive(&keepalive.with_retries(3))?;
    let peer = socket.peer_addr().ok().map(|it| it.ip());

    let mut first = [0];
    socket.peek(&mut first).await?;
    let mut unasked = vec![TLS_REQUEST, GSS_REQUEST];
    let tls = loop {
        if let Some(tls) = tls.filter(|_| first == [TLS_HANDSHAKE]) {
            break tls;
        }
        let packet = read_packet(&mut socket).await;
        let request =
            packet.as_deref().ok().and_then(|it| Some(i32::from_be_bytes(it.try_into().ok()?)));
        match (unasked.extract_if(.., |it| Some(*it) == request).next(), tls) {
            (Some(TLS_REQUEST), Some(tls)) => {
                socket.write_u8(b'S').await?;
                break tls;
            }
            (Some(_), _) => socket.write_u8(b'N').await?,
            (None, _) => return Ok((Either::Left(socket), Client { peer, chain: None }, packet)),
        }
    };
    let (acceptor, chain) = tls.acceptor("postgresql");
    let mut stream = Box::new(acceptor.accept(socket).await?);
    let packet = read_packet(&mut stream).await;
    Ok((Either::Right(stream), Client { peer, chain: Some(chain) }, packet))
}

/// A packet without its length. It has at least the four bytes of a version.
async fn read_packet(stream: &mut (impl AsyncReadExt + Unpin)) -> Result<Bytes> {
    let length = stream.read_u32().await? as usize;
    if !(8..=STARTUP_BYTES).contains(&length) {
        return Err(Error::protocol("the startup packet has an invalid length"));
    }
    let mut packet = vec![0; length - 4];
    stream.read_exact(&mut packet).await?;
    Ok(packet.into())
}

async fn start(
    wire: &mut Wire,
    server: &Server,
    client: &Client,
    mut packet: Bytes,
) -> Result<(Login, Session, Slot)> {
    let version = packet.get_i32();
    if version == CANCEL_REQUEST {
        server.queries.cancel_by_key(&packet).await;
        return Err(Error::hung_up());
    }
    if version >> 16 != 3 {
        let (major, minor) = (version >> 16, version & 0xffff);
        return Err(Error::unsupported(format_args!("version {major}.{minor} of the protocol")));
    }
    let mut parameters = parameters(Body(packet))?;
    let extensions = parameters.extract_if(.., |it| it.0.starts_with("_pq_.")).map(|it| it.0);
    let extensions: Vec<_> = extensions.collect();
    if version != Startup::PROTOCOL_VERSION_3_0 || !extensions.is_empty() {
        wire.send(NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, extensions))?;
    }
    let refuse = |why| Error::new(code::INVALID_AUTHORIZATION, why);
    if server.tls.is_some() && client.chain.is_none() {
        return Err(refuse("this server accepts only TLS; connect with sslmode=require"));
    }
    let mut take = |name: &str| {
        let values = parameters.extract_if(.., |it| it.0 == name);
        values.last().map(|it| it.1).filter(|it| !it.is_empty())
    };
    let [user, database, options, replication] =
        ["user", "database", "options", "replication"].map(&mut take);
    let login =
        log_in(wire, server, client, &user.ok_or_else(|| refuse("no user name was given"))?)
            .await?;
    wire.send(Authentication::Ok)?;

    if let Some(other) = database.filter(|it| it != CATALOG_NAME) {
        let message =
            format!("database {other:?} does not exist; the one database is {CATALOG_NAME}");
        return Err(Error::new(code::INVALID_CATALOG_NAME, message));
    }
    if replication.is_some_and(|it| !["0", "false", "no", "off"].contains(&it.as_str())) {
        return Err(Error::unsupported("replication"));
    }
    let slot = server.connections.admit(&login.user.name)?;
    let (pid, secret) = (wire.cancel_key.pid, wire.cancel_key.secret);
    let mut session = Session::new(Arc::clone(&login.user));
    session.backend = Some(Backend::new(pid));
    for (name, value) in switches(&options.unwrap_or_default())?.into_iter().chain(parameters) {
        server.queries.set_variable(&name, Some(&value), &mut session)?;
    }
    session.keep_as_initial();
    wire.send(BackendKeyData::new(pid, SecretKey::I32(secret)))?;
    Ok((login, session, slot))
}

fn parameters(mut body: Body) -> Result<Vec<(String, String)>> {
    let mut parameters = Vec::new();
    loop {
        match body.string()? {
            end if end.is_empty() => return body.end().map(|()| parameters),
            name => parameters.push((name, body.string()?)),
        }
    }
}

/// The settings in `options`, such as `-c search_path=sales --pushdown=off`. A backslash keeps the
/// next character from ending a word.
fn switches(options: &str) -> Result<Vec<(String, String)>> {
    let (mut words, mut word, mut letters) = (Vec::new(), String::new(), options.chars());
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => word.extend(letters.next()),
            _ if letter.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(letter),
        }
    }
    words.push(word);
    let mut words = words.iter().map(String::as_str).filter(|it| !it.is_empty());
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let setting = match word {
            "-c" => words.next(),
            _ => word.strip_prefix("--").or(word.strip_prefix("-c")),
        };
        let (name, value) = setting.and_then(|it| it.split_once('=')).ok_or_else(|| {
            Error::new(code::SYNTAX_ERROR, format!("write -c NAME=VALUE in options, not {word:?}"))
        })?;
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}
