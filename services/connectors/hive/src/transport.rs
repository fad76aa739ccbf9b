//! One blocking connection: TCP, then perhaps TLS, then perhaps SASL and its frames.

use std::io::{self, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use socket2::{SockRef, TcpKeepalive};
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::tls;
use tributary_crds::{HiveAuthentication, HiveDialect, HiveSpec, Secrets, TlsMode};

use crate::thrift::{self, Thrift};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Statements run in the background and are polled, so no call should take this long.
const CALL_TIMEOUT: Duration = Duration::from_secs(600);

const SASL_START: u8 = 1;
const SASL_OK: u8 = 2;
const SASL_BAD: u8 = 3;
const SASL_ERROR: u8 = 4;
const SASL_COMPLETE: u8 = 5;

/// How to reach a server.
pub(crate) struct Address {
    host: String,
    port: u16,
    pub user: String,
    /// `None` without SASL.
    password: Option<String>,
    tls: Option<Arc<ClientConfig>>,
}

trait Stream: Read + Write + Send {}
impl<S: Read + Write + Send> Stream for S {}

pub(crate) struct Transport {
    stream: BufReader<Box<dyn Stream>>,
    socket: TcpStream,
    /// What is left of the current frame. `None` without SASL.
    frame: Option<usize>,
}

impl Address {
    pub(crate) fn new(spec: &HiveSpec, secrets: &Secrets) -> Result<Self, ConnectorError> {
        let is_impala = spec.dialect == HiveDialect::Impala;
        let uses_sasl = match spec.authentication {
            Some(chosen) => chosen == HiveAuthentication::Plain,
            None => !is_impala || spec.user.is_some(),
        };
        // A server that checks no password still refuses an empty one.
        let password = spec.password.as_ref().and_then(|at| secrets.get(at)).unwrap_or("none");
        let tls = spec.tls.clone().filter(|tls| tls.mode != TlsMode::Disable).map(|tls| {
            let config = tls::Policy::of(tls, secrets)?.client_config();
            config.map(Arc::new).map_err(|error| ConnectorError::new(Fault::Misconfigured, error))
        });
        Ok(Self {
            host: spec.host.trim_matches(['[', ']']).to_owned(),
            port: spec.port.unwrap_or(if is_impala { 21050 } else { 10000 }),
            user: spec.user.clone().unwrap_or_else(|| "tributary".to_owned()),
            password: uses_sasl.then(|| password.to_owned()),
            tls: tls.transpose()?,
        })
    }

    pub(crate) fn uses_sasl(&self) -> bool {
        self.password.is_some()
    }

    /// Adds the server's address to an error in opening a session.
    pub(crate) fn blame(
        &self,
        ConnectorError { fault, message }: ConnectorError,
    ) -> ConnectorError {
        ConnectorError::new(
            fault,
            format!("cannot connect to {}:{}: {message}", self.host, self.port),
        )
    }

    pub(crate) fn connect(&self) -> Result<Transport, ConnectorError> {
        let socket = self.dial().map_err(|error| ConnectorError::new(Fault::Unavailable, error))?;
        let mut stream: Box<dyn Stream> = Box::new(socket.try_clone()?);
        if let Some(config) = &self.tls {
            let refuse = |why: String| {
                ConnectorError::new(
                    Fault::Misconfigured,
                    format!("TLS failed: {why}; see tls.mode and tls.ca"),
                )
            };
            let name =
                ServerName::try_from(self.host.clone()).map_err(|it| refuse(it.to_string()))?;
            let mut tls =
                ClientConnection::new(config.clone(), name).map_err(|it| refuse(it.to_string()))?;
            tls.complete_io(&mut stream).map_err(|it| refuse(it.to_string()))?;
            stream = Box::new(StreamOwned::new(tls, stream));
        }
        let mut transport = Transport { stream: BufReader::new(stream), socket, frame: None };
        if let Some(password) = &self.password {
            transport.log_in(&self.user, password)?;
        }
        Ok(transport)
    }

    fn dial(&self) -> io::Result<TcpStream> {
        let mut last = io::Error::other("the host has no address");
        for address in (self.host.as_str(), self.port).to_socket_addrs()? {
            match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
                Ok(socket) => {
                    socket.set_nodelay(true)?;
                    socket.set_read_timeout(Some(CONNECT_TIMEOUT))?;
                    socket.set_write_timeout(Some(CALL_TIMEOUT))?;
                    let probes = TcpKeepalive::new().with_time(Duration::from_secs(30));
                    return SockRef::from(&socket).set_tcp_keepalive(&probes).map(|()| socket);
                }
                Err(error) => last = error,
            }
        }
        Err(last)
    }
}

pub(crate) fn mismatch(why: impl std::fmt::Display) -> ConnectorError {
    let advice = "check that authentication and tls are what the server expects";
    ConnectorError::new(Fault::Unavailable, format!("{why}; {advice}"))
}

impl Transport {
    fn log_in(&mut self, user: &str, password: &str) -> Result<(), ConnectorError> {
        let mut hello = Vec::new();
        for (status, payload) in
            [(SASL_START, "PLAIN".into()), (SASL_OK, format!("\0{user}\0{password}"))]
        {
            hello.push(status);
            hello.extend((payload.len() as u32).to_be_bytes());
            hello.extend(payload.bytes());
        }
        self.send(&hello)?;
        let [status] = thrift::array(&mut self.stream).map_err(mismatch)?;
        if ![SASL_COMPLETE, SASL_BAD, SASL_ERROR].contains(&status) {
            return Err(mismatch("its answer is not SASL"));
        }
        let words = thrift::sized(&mut self.stream).map_err(mismatch)?;
        if status != SASL_COMPLETE {
            return Err(ConnectorError::new(Fault::Misconfigured, String::from_utf8_lossy(&words)));
        }
        self.frame = Some(0);
        Ok(())
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let stream = self.stream.get_mut();
        stream.write_all(bytes).and_then(|()| stream.flush())
    }

    /// Lengthens the read timeout, once the server has shown that it speaks the protocol.
    pub(crate) fn use_call_timeout(&self) -> io::Result<()> {
        self.socket.set_read_timeout(Some(CALL_TIMEOUT))
    }

    pub(crate) fn call(
        &mut self,
        method: &str,
        request: Vec<(i16, Thrift)>,
    ) -> Result<Thrift, ConnectorError> {
        let mut message = thrift::call(method, request);
        if self.frame.is_some() {
            message.splice(..0, (message.len() as u32).to_be_bytes());
        }
        self.send(&message)?;
        thrift::reply(self)?.map_err(|words| ConnectorError::new(Fault::Statement, words))
    }
}

impl Read for Transport {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(left) = &mut self.frame else { return self.stream.read(buffer) };
        while *left == 0 {
            *left = u32::from_be_bytes(thrift::array(&mut self.stream)?) as usize;
        }
        let wanted = buffer.len().min(*left);
        let count = self.stream.read(&mut buffer[..wanted])?;
        *left -= count;
        Ok(count)
    }
}
